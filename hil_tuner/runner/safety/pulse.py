"""Whether the PLC scans: by its scan counter or, without one, by PVs that are never still. No I/O."""

import math

from hil_tuner.runner.safety.delays import Delays
from hil_tuner.runner.safety.readings import Poll

LIVELY_CHANGES = 10
"""PVs that have changed this often in a row are expected to go on changing."""


class Pulse:
    def __init__(self, delays: Delays) -> None:
        self._delays = delays
        self._sign: object = None
        self._changes = 0
        self._has_counter = False
        self._before_s = self._polled_s = self.since_s = -math.inf
        """When the latest sign of a scan came."""

    def follow(self, poll: Poll) -> float | None:
        """If this poll ends a spell without any sign of a scan, when that began."""
        self._has_counter = poll.scan_count is not None
        sign = poll.scan_count if self._has_counter else [loop.pv for loop in poll.loops]
        began_s = self.since_s if self._silent_s > self._delays.settle_s else None
        self._before_s, self._polled_s = self._polled_s, poll.span.start_s
        if sign == self._sign:
            return None
        self._changes = self._changes + 1 if began_s is None else 0
        self._sign, self.since_s = sign, self._polled_s
        return began_s

    @property
    def gap_s(self) -> float:
        """Between the last two polls."""
        return self._polled_s - self._before_s

    @property
    def _silent_s(self) -> float:
        return self._polled_s - self.since_s if self._sign is not None else 0.0

    @property
    def has_stopped(self) -> bool:
        return self._has_counter and self._silent_s > self._delays.lag_s

    @property
    def may_have_stopped(self) -> bool:
        """Without a counter it may as well be the sensors that are dead, so this does not hold for ever."""
        return self._is_expected and self._delays.settle_s < self._silent_s < 2 * self._delays.patience_s

    @property
    def is_between_scans(self) -> bool:
        """None has run since the poll before, nor in the middle of that one."""
        return self._is_expected and self.since_s < self._before_s and self._silent_s < self._delays.scan_s

    @property
    def _is_expected(self) -> bool:
        return self._has_counter or self._changes >= LIVELY_CHANGES
