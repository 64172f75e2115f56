"""One layer of a language model at low rank, against L-BFGS-B and the closed form."""

import math
import time
from contextlib import suppress

import numpy as np
from scipy import optimize

import activations
import crfdr
from folders import ROOT
from report import at_most, duration, table
from timing import THREADS
from workloads import Array, Factors

BLOCK = 2
RANK = 32
TOKENS = 8192
PAGES = ("methods.md", "architecture.md", "tables.md")
PEER_SECONDS = 12
MOST_SECONDS = 30


class OutOfTimeError(Exception):
    pass


class OutputError:
    """<X - W, C (X - W)> / 2: half the mean squared error of the layer's outputs, if X replaces W."""

    def __init__(self, weights: Array, inputs: Array) -> None:
        self.shape = (weights.shape[0], weights.shape[1])
        self.covariance = inputs.T @ inputs / len(inputs)
        self.weighted = self.covariance @ weights
        # By Eckart and Young's theorem for C^(1/2) W, the minimum is half the sum of all but the largest of these.
        spectrum = np.linalg.eigvalsh(weights.T @ self.weighted)
        self.at_zero = float(spectrum.sum()) / 2
        self.minimum = float(spectrum[:-RANK].sum()) / 2

    def lifted(self, L: Array, R: Array) -> tuple[float, Array, Array]:
        image, pull = self.covariance @ L, self.weighted @ R
        to_left = image @ (R.T @ R) - pull
        to_right = R @ (L.T @ image) - self.weighted.T @ L
        return self.at_zero + float(np.sum(L * (to_left - pull))) / 2, to_left, to_right


class Trace:
    """The objective, which records from now on when each call ends, and its gap: its share above the minimum."""

    def __init__(self, f: OutputError) -> None:
        self.f = f
        self.began = time.perf_counter()
        self.times: list[float] = []
        self.gaps: list[float] = []

    def __call__(self, L: Array, R: Array) -> tuple[float, Array, Array]:
        result = self.f.lifted(L, R)
        self.times.append(self.seconds())
        # The point of a wider call may be of a higher rank.
        self.gaps.append(result[0] / self.f.minimum - 1 if L.shape[1] <= RANK else math.inf)
        return result

    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def gap_after(self, seconds: float) -> float:
        return min((gap for at, gap in zip(self.times, self.gaps, strict=True) if at <= seconds), default=math.inf)

    def calls_until(self, gap: float) -> int | None:
        return next((index + 1 for index, each in enumerate(self.gaps) if each <= gap), None)


def lbfgsb(f: OutputError, start: Factors) -> Trace:
    trace = Trace(f)

    def on_vector(x: Array) -> tuple[float, Array]:
        if trace.seconds() > PEER_SECONDS:
            raise OutOfTimeError
        value, *gradients = trace(*np.split(x.reshape(-1, RANK), [f.shape[0]]))
        return value, np.vstack(gradients).ravel()

    with suppress(OutOfTimeError):
        options = {"ftol": 0, "gtol": 0}
        optimize.minimize(on_vector, np.vstack(start).ravel(), jac=True, method="L-BFGS-B", options=options)
    return trace


def layer(_seed: int) -> str:
    text = "\n".join((ROOT / "docs" / page).read_text() for page in PAGES)
    weights, inputs = activations.projection(text, TOKENS, BLOCK)
    f = OutputError(weights, inputs)
    u, s, vt = np.linalg.svd(weights, full_matrices=False)
    truncated = (u[:, :RANK] * np.sqrt(s[:RANK]), vt[:RANK].T * np.sqrt(s[:RANK]))
    peer = lbfgsb(f, truncated)
    goal = peer.gap_after(PEER_SECONDS)
    peer_calls = peer.calls_until(goal) or 1
    peer_seconds = peer.times[peer_calls - 1]
    rows = [("L-BFGS-B", "truncated SVD", f"{goal:.2g}", peer_calls, duration(peer_seconds), "1", "", "")]
    for name, start in (("zero", None), ("truncated SVD", truncated)):
        trace = Trace(f)
        fit = crfdr.minimize_factors(trace, f.shape, RANK, start=start, threads=THREADS, max_seconds=MOST_SECONDS)
        ending = f"`{fit.status}` after {duration(trace.seconds())}"
        # From the outputs themselves, and so a check of f and of the closed form.
        residual = (inputs @ (fit.U * fit.s)) @ fit.Vt - inputs @ weights
        last = float(np.sum(residual**2)) / (2 * len(inputs)) / f.minimum - 1
        if last < -1e-9:
            raise RuntimeError(f"the fit is below the closed form, by {-last:.1e} of it")
        calls = trace.calls_until(goal)
        seconds = trace.times[calls - 1] if calls else math.inf
        reached = (calls, duration(seconds), at_most(seconds / peer_seconds, 0.5)) if calls else (0, "not reached", "")
        rows.append(("crfdr", name, f"{trace.gap_after(PEER_SECONDS):.2g}", *reached, ending, f"{last:.2g}"))
    header = (
        f"solver | start | gap after {PEER_SECONDS} s | calls until L-BFGS-B's gap | time until it | ratio"
        " | the solve | last gap"
    )
    return table(header, rows) + f"\nThe truncated SVD of W itself has a gap of {peer.gaps[0]:.3g}.\n"
