"""The part of a trend that is fitted. No warning is about rows outside it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil_tuner.trends.options import TrendOptions
from hil_tuner.values import Floats


@dataclass(frozen=True)
class Window:
    options: TrendOptions
    origin_s: float
    """The time of the earliest row."""

    def holds(self, time_s: Floats) -> NDArray[np.bool_]:
        """For rows in the file's order. One with no time is inside if a timed row next to it is."""
        start_s, end_s = self.options.start_s or 0.0, self.options.end_s
        elapsed_s, timed = time_s - self.origin_s, np.isfinite(time_s)
        inside = (start_s <= elapsed_s) & (elapsed_s <= (np.inf if end_s is None else end_s))
        if timed.any() and not timed.all():
            around = np.r_[False, inside[timed], False]
            passed = np.cumsum(timed)[~timed]
            inside[~timed] = around[passed] | around[passed + 1]
        return np.asarray(inside)
