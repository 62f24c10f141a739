"""Holds the test block's scan count against the host's clock.

The block has no clock but its count and the period that the PLC's program tells it. A wrong period would
scale every time in the model, and the watchdog too.
"""

from drivers.block.frames import Header
from drivers.block.words import COUNT_WRAP
from hil_tuner.errors import Aborted

DRIFT = 0.05
"""Of the time so far. An error of this size in every time constant costs a design little."""


class ScanWatch:
    """`slack_s` allows for a server that answers from a cache."""

    def __init__(self, header: Header, asked_s: float, answered_s: float, slack_s: float) -> None:
        self._slack_s = slack_s
        self._first_asked_s = asked_s
        self._first_answered_s = self._moved_at_s = answered_s
        self._scan = header.scan
        self._scans = 0

    def check(self, header: Header, asked_s: float, answered_s: float) -> None:
        if header.scan != self._scan:
            self._scans += (header.scan - self._scan) % COUNT_WRAP
            self._scan, self._moved_at_s = header.scan, answered_s
        elif asked_s - self._moved_at_s > self._slack_s:
            raise Aborted("the PLC stopped running its program during the test")
        counted_s = self._scans * header.cycle_s
        least_s, most_s = asked_s - self._first_answered_s, answered_s - self._first_asked_s
        if not (1 - DRIFT) * least_s - self._slack_s <= counted_s <= (1 + DRIFT) * most_s + self._slack_s:
            raise Aborted(
                f"the PLC's test block counted {counted_s:.3g} s in {most_s:.3g} s: the PLC stopped for a "
                f"while, or the block's CycleS ({header.cycle_s:g}) is not the period of its task"
            )
