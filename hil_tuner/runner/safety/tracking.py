"""Tells a set point that the PLC makes follow the PV in manual from one that somebody has entered. No I/O."""

import math
from collections import deque

from hil_tuner.controllers.slots import tag_step
from hil_tuner.runner.safety.delays import Delays
from hil_tuner.sites import Loop

NOISE_MULTIPLE = 4
SLACK_SHARE = 0.005
"""Of the width of `pv_limits`: the PV that the PLC copied may be from a scan between two polls."""
APART_SHARE = 1e-4
"""Of the PV's range: a set point that stays further than this from the PV has not been copied from it."""
FEWEST_PVS = 3


class Tracking:
    def __init__(self, loop: Loop, tracks: bool | None, delays: Delays) -> None:
        self._loop, self._delays, self._step = loop, delays, tag_step(loop.tags.sp) or 0.0
        self._pvs: deque[tuple[float, float]] = deque()
        self._is_readable = True
        self._copies = self._strays = 0
        self.tracks = tracks
        """None until it has shown either way."""

    @property
    def is_continuous(self) -> bool:
        """Some PLCs copy the PV once, on the way into manual. Others do so on every scan."""
        return self._copies > 1

    def add(self, time_s: float, pv: float) -> None:
        self._is_readable = math.isfinite(pv)
        if self._is_readable:
            self._pvs.append((time_s, pv))
        while len(self._pvs) > FEWEST_PVS and self._pvs[0][0] < time_s - self._delays.lag_s:
            self._pvs.popleft()

    def enter_manual(self, *, first_time: bool) -> None:
        """A PLC that copies the PV only on the way in has not shown that in a loop found in manual."""
        self.tracks = None if first_time and self.tracks is False else self.tracks
        self._copies = self._copies if self.is_continuous else 0

    def band(self, noise: float) -> tuple[float, float] | None:
        """Where a copy of the PV may lie. Once copies are expected, also where the PV may soon be."""
        pvs = [pv for _, pv in self._pvs][0 if self.tracks else -FEWEST_PVS :]
        if not pvs:
            return None
        slack = self._slack(noise) + (max(pvs) - min(pvs) if self.tracks else 0.0)
        return min(pvs) - slack, max(pvs) + slack

    def _slack(self, noise: float) -> float:
        low, high = self._loop.pv_limits
        return NOISE_MULTIPLE * noise + SLACK_SHARE * (high - low) + self._step

    def has_copied(self, sp: float, noise: float, in_manual: bool) -> bool:
        """Whether this new set point is the PLC's. Under continuous tracking, nobody else's can last."""
        band = self.band(noise)
        near = band is not None and band[0] <= sp <= band[1]
        if near and not self.tracks and self._pvs[-1][0] - self._pvs[0][0] > self._delays.patience_s:
            # The PVs from before and after an outage say nothing of what lies between them.
            near = any(abs(sp - pv) <= self._slack(noise) for _, pv in self._pvs)
        self._strays = 0 if near or not self._is_readable else self._strays + 1
        if self._strays > FEWEST_PVS:
            # Somebody's ramp has only begun near the PV.
            self.tracks, self._copies = False, 0
        wiped = self.is_continuous and (in_manual or not self._is_readable)
        if self.tracks is False or not (near or wiped):
            return False
        self.tracks, self._copies = True, self._copies + 1
        return True

    def has_stayed(self, sp: float) -> None:
        """The set point has outlasted the change to manual."""
        apart = self._pvs and abs(sp - self._pvs[-1][1]) > self._step + APART_SHARE * self._loop.pv_span
        if apart and self.tracks is None:
            self.tracks = False
