"""How fast `crfdr-complete` reads a long file, beside pandas."""

import os
import subprocess
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from folders import LIBRARY, SCRATCH
from report import at_most, duration, table
from timing import race

LINES = 10_000_000


def read(path: Path) -> int:
    """The peak memory in bytes. With all entries held out, the program stops once it has read them."""
    command = [str(LIBRARY.with_name("complete")), str(path), "--holdout", "0.99999999"]
    peak = 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        # A child's rusage starts from its parent's peak, so the kernel's own mark is polled.
        while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
            peak = next((1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM")), peak)
            time.sleep(0.005)
        if "leaves no entry to fit" not in (message := process.communicate()[1]):
            raise RuntimeError(message)
    return peak


def reading(seed: int) -> str:
    rng, path, rows = np.random.default_rng(seed), SCRATCH / "ratings.csv", []
    ids = {"userId": rng.integers(1, 70_000, LINES), "movieId": 13 * rng.integers(1, 10_000, LINES)}
    frame = pd.DataFrame(ids | {"rating": rng.integers(1, 11, LINES) / 2})
    forms = {
        "numbers": frame,
        "numbers and a timestamp": frame.assign(timestamp=rng.integers(9 * 10**8, 10**9, LINES)),
        "text": frame.assign(**{name: "id" + frame[name].astype(str) for name in ids}),
    }
    for name, form in forms.items():
        form.to_csv(path, index=False)
        size, times = path.stat().st_size, race({"own": partial(read, path), "peer": partial(pd.read_csv, path)}, 3)
        ratios = at_most(times["own"] / times["peer"], 1), at_most(read(path) / size, 3)
        rows.append((name, f"{size / 1e6:.0f} MB", *map(duration, times.values()), *ratios))
    path.unlink()
    header = "IDs | size | `crfdr-complete` | `pandas.read_csv` | time over pandas' | peak memory over size"
    return table(header, rows)
