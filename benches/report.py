"""Tables and pictures, written to build/bench."""

import re
from collections.abc import Iterable

from matplotlib.figure import Figure

from folders import SCRATCH


def table(header: str, rows: Iterable[Iterable[object]]) -> str:
    """Markdown. `header` has a bar between its columns."""
    lines = [header, " | ".join("---" for _ in header.split("|")), *(" | ".join(map(str, row)) for row in rows)]
    return "".join(f"| {line} |\n" for line in lines)


def duration(seconds: float) -> str:
    if seconds >= 999.5:
        return f"{seconds / 60:.3g} min"
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{seconds * 1e3:.3g} ms"


def at_least(found: float, goal: float) -> str:
    return f"**{found:.3g}** (goal {goal:g} or more{'' if found >= goal else ': missed'})"


def at_most(found: float, goal: float) -> str:
    return f"**{found:.3g}** (goal {goal:g} or less{'' if found <= goal else ': missed'})"


def without_goals(text: str) -> str:
    return re.sub(r"\*\*([^*]+)\*\* \(goal [^)]*\)", r"\1", text)


def figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def save(picture: Figure, name: str) -> None:
    picture.savefig(SCRATCH / f"{name}.png", dpi=90)
