"""What a PID at work leaves of its MV's room, for a relay that is added to its output."""

import math
from collections import deque
from statistics import median

import numpy as np

BUDGET = 0.85
"""The share of the MV's room that the PID and the relay may use together."""
STRAIN = (0.5, 0.8)
"""Between these shares, the PID's own output makes every relay give way, until they rest."""
MEMORY = 6.0
"""The half-cycles over which the PID's furthest output is remembered."""


class Headroom:
    """Its answers move in coarse steps, so that the relay's settings do not change with every sample."""

    def __init__(self, down: float, up: float) -> None:
        self._rooms = down, up
        self._recent = deque([0.0], maxlen=3)
        self._lowest = self._highest = self._now_s = 0.0

    def watch(self, now_s: float, output: float, half_period_s: float) -> None:
        """`output` is the PID's own part of the MV's deviation."""
        self._recent.append(output)
        output = median(self._recent)
        fading = min((now_s - self._now_s) / (MEMORY * half_period_s), 1.0) if half_period_s else 0.0
        self._lowest = min(output, self._lowest + fading * (output - self._lowest))
        self._highest = max(output, self._highest + fading * (output - self._highest))
        self._now_s = now_s

    @property
    def _shares(self) -> tuple[float, float]:
        down, up = self._rooms
        return -self._lowest / (down or 1.0), self._highest / (up or 1.0)

    @property
    def offsets(self) -> tuple[float, float]:
        """The largest offset down, and up."""
        down, up = (
            room * max(math.floor(16 * (BUDGET - share)) / 16, 0.0)
            for room, share in zip(self._rooms, self._shares, strict=True)
        )
        return down, up

    @property
    def restraint(self) -> float:
        """The share of their heights that the relays may keep."""
        return round(8 * float(np.interp(max(self._shares), STRAIN, (1.0, 0.0)))) / 8
