"""How high the relays may be, going by how far the PVs have really gone under them. It needs no model."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from hil_tuner.values import Floats

SHARE = 0.62
"""Of its room, what a PV may use: the switching level, the swing about it, and the loads."""
LEAST_SHARE = 0.3
FASTEST_GROWTH = 3.0


@dataclass(frozen=True)
class _Stretch:
    ended_s: float
    heights: Floats
    furthest: float


class Swings:
    def __init__(self, unrest: float) -> None:
        """`unrest` is the share of its room by which the loads alone moved the livelier PV."""
        self._share = max(SHARE - unrest, LEAST_SHARE)
        self._stretches: deque[_Stretch] = deque()
        self._furthest = 0.0

    def watch(self, share: float) -> None:
        self._furthest = max(self._furthest, share)

    def ceilings(self, now_s: float, heights: Floats, memory_s: float) -> tuple[float, ...]:
        """`heights` have been in force since the last call."""
        self._stretches.append(_Stretch(now_s, heights, self._furthest))
        self._furthest = 0.0
        while self._stretches[0].ended_s < now_s - memory_s:
            self._stretches.popleft()
        past = np.array([stretch.heights for stretch in self._stretches])
        usual = past.sum(axis=0) / np.maximum((past > 0).sum(axis=0), 1)
        furthest = max(max(stretch.furthest for stretch in self._stretches), self._share / FASTEST_GROWTH)
        return tuple(np.where(usual > 0, usual * self._share / furthest, np.inf).tolist())
