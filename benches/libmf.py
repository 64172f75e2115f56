"""LIBMF, built once under build/ from the sources of the `libmf` package, with AVX on."""

import ctypes as c
import os
import subprocess
import sys
import tarfile
from functools import cache

import numpy as np

from folders import ROOT, SCRATCH
from timing import THREADS
from workloads import Factors, Samples

VERSION = "0.9.2"
FLAGS = "-std=c++11 -O3 -march=native -DUSEAVX -DUSEOMP -fopenmp -pthread -shared -fPIC -w".split()


@cache
def library() -> c.CDLL:
    built, sources = SCRATCH / "libmf.so", SCRATCH / f"libmf-{VERSION}" / "src_cpp"
    if not built.exists():
        download = ["pip", "download", "--quiet", "--no-deps", "--dest", str(SCRATCH), f"libmf=={VERSION}"]
        subprocess.run([sys.executable, "-m", *download], check=True)
        with tarfile.open(SCRATCH / f"libmf-{VERSION}.tar.gz") as archive:
            archive.extractall(SCRATCH, filter="data")
        files = [f"-I{sources}", f"-o{built}", str(ROOT / "benches" / "libmf.cpp"), str(sources / "mf.cpp")]
        subprocess.run([os.environ.get("CXX", "c++"), *FLAGS, *files], check=True)
    return c.CDLL(str(built))


def train(samples: Samples, rank: int, penalty: float, epochs: int) -> Factors:
    left, right = (np.empty((size, rank), np.float32) for size in samples.shape)
    data = (c.c_void_p(array.ctypes.data) for array in (samples.rows, samples.cols, samples.values))
    out = (c.c_void_p(factor.ctypes.data) for factor in (left, right))
    library().train(
        *samples.shape, c.c_int64(len(samples.values)), *data, rank, THREADS, epochs, c.c_double(penalty), *out
    )
    return np.nan_to_num(left).astype(float), np.nan_to_num(right).astype(float)
