"""A progress bar on one line of stderr."""

import math
import sys
from collections.abc import Mapping

from ._progress import Progress

_WIDTH, _REDRAW_SECONDS = 20, 0.1
# Where the caller has set no tolerance, the bar is full after this fall in stationarity.
_USUAL_FALL = 1e-6


class Bar:
    """Shows the nearest of a solve's ends: the digits of stationarity gained, or a limit that was set."""

    def __init__(self, options: Mapping[str, float | str]) -> None:
        self._options = options
        self._reset()

    def _reset(self) -> None:
        self._latest: Progress | None = None
        self._highest, self._share, self._next_draw = 0.0, 0.0, 0.0

    def __call__(self, progress: Progress) -> None:
        self._latest = progress
        shares = [self._share]
        if 0 < progress.stationarity < math.inf:
            self._highest = max(self._highest, progress.stationarity)
            fall = min(max(float(self._options.get("tolerance", _USUAL_FALL)), sys.float_info.epsilon), 0.5)
            shares.append((math.log(progress.stationarity) - math.log(self._highest)) / math.log(fall))
        for used, name in ((progress.iteration, "max_iterations"), (progress.seconds, "max_seconds")):
            if limit := float(self._options.get(name, 0)):
                shares.append(used / limit)
        # Only the end of the solve fills the bar.
        self._share = min(max(shares), 0.99)
        if progress.seconds >= self._next_draw:
            self._next_draw = progress.seconds + _REDRAW_SECONDS
            self._draw(progress, self._share, "")

    def close(self, is_finished: bool) -> None:
        if self._latest:
            self._draw(self._latest, 1 if is_finished else self._share, "\n")
        self._reset()

    def _draw(self, at: Progress, share: float, end: str) -> None:
        bar = f"[{'#' * int(share * _WIDTH):.<{_WIDTH}}] {share:4.0%}"
        figures = f"iteration {at.iteration}, rank {at.rank}, value {at.value:.4e}, {at.seconds:.1f} s"
        print(f"\r{bar} {figures:<52}", end=end, file=sys.stderr, flush=True)
