"""Runs the benchmark, or some of its sections. docs/benchmarks.md has the method."""

import argparse
import re
import shutil
from functools import partial
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

import constraints
import equations
import evaluations
import layer
import lbfgs
import limits
import processes
import reading
import recovery
import release
import sizes
import structures
import tables
import versus
import vision
from folders import ROOT, SCRATCH
from report import without_goals
from timing import THREADS

SECTIONS = {
    section.__name__: section
    for section in (
        evaluations.evaluations, evaluations.evaluation_time, lbfgs.lbfgs, sizes.sizes, layer.layer,
        structures.structures,
        versus.synthetic, versus.ratings, versus.dense, limits.machine, limits.ranks, limits.netflix, limits.paper,
        recovery.recovery, recovery.noise, recovery.recovery_map, processes.mpi, limits.python_overhead,
        equations.lyapunov, reading.reading, release.release_times, release.release_recovery,
        tables.tables_raw, tables.tables_ratings, tables.tables_large, tables.tables_penalty, tables.tables_counts,
        constraints.constraints_max_cut,
    )
}  # fmt: skip
# These take the folder of --vision in place of a seed.
VISION_SECTIONS = {section.__name__: section for section in (vision.vision_times, vision.vision_counts)}
# These take the folder of --sdp.
SDP_SECTIONS = {
    section.__name__: section for section in (constraints.constraints_sdplib, constraints.constraints_rotations)
}
GROUPS = {"release": ["release_times", "release_recovery"], "vision": list(VISION_SECTIONS)}
GROUPS["constraints"] = [*SDP_SECTIONS, "constraints_max_cut"]
GROUPS["tables"] = [name for name in SECTIONS if name.startswith("tables_")]


def publish(name: str, text: str) -> None:
    """Puts a section's result between its two marks in the docs, and its pictures beside them."""
    text = without_goals(text)
    for page in (ROOT / "docs").glob("*.md"):
        marked = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
        page.write_text(re.sub(marked, lambda marks: f"{marks[1]}\n{text}\n{marks[2]}", page.read_text(), flags=re.S))
    for picture in SCRATCH.glob("*.png"):
        shutil.move(picture, ROOT / "docs" / "img" / picture.name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*SECTIONS, *VISION_SECTIONS, *SDP_SECTIONS, *GROUPS]
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--vision", type=Path, metavar="FOLDER", help="where the vision sections' .mat files are")
    parser.add_argument("--sdp", type=Path, metavar="FOLDER", help="where the .dat-s and .g2o files are")
    parser.add_argument("--docs", action="store_true", help="also rewrite the figures in docs/")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(known):
        parser.error(f"no section is called {', '.join(unknown)}")
    names = [part for name in arguments.sections for part in GROUPS.get(name, [name])]
    if arguments.vision and not vision.cases_in(arguments.vision):
        parser.error(f"{arguments.vision} has none of the vision files, such as {vision.CASES[0].name}.mat")
    if not arguments.vision and set(names) & set(VISION_SECTIONS):
        parser.error("the vision sections need --vision FOLDER")
    if arguments.sdp and not arguments.sdp.is_dir():
        parser.error(f"{arguments.sdp} is not a folder")
    if not arguments.sdp and set(names) & set(SDP_SECTIONS):
        parser.error(f"{' and '.join(SDP_SECTIONS)} need --sdp FOLDER")
    runnable = {name: partial(section, arguments.seed) for name, section in SECTIONS.items()}
    for sections, folder in ((VISION_SECTIONS, arguments.vision), (SDP_SECTIONS, arguments.sdp)):
        if folder:
            runnable |= {name: partial(section, folder) for name, section in sections.items()}
    threadpool_limits(THREADS)
    kernels = {pool["architecture"] for pool in threadpool_info() if "architecture" in pool}
    print(*(f"{name} {version(name)}," for name in ("cmfrec", "numpy", "scipy")), "BLAS kernels", *kernels)
    for name in names or runnable:
        text = runnable[name]()
        print(f"\n## {name}\n\n{text}", end="", flush=True)
        if arguments.docs:
            publish(name, text)


if __name__ == "__main__":
    main()
