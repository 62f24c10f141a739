"""How long a PLC may take to act on a write."""

from dataclasses import dataclass

from hil_tuner.sites import Site

LATE_WRITE_S = 5.0
"""Gateways and panel controllers may acknowledge a write seconds before they carry it out."""
PATIENT_POLLS = 5
"""No write is given up on in fewer polls, however long the host has stalled."""


@dataclass
class Delays:
    site: Site
    scan_s: float
    """The best figure so far: the test measures it where the site file has none."""

    lets_go_at_once: bool | None = None
    """Whether a PID stops moving its output as soon as its tag shows manual, once that has been seen."""

    @property
    def settle_s(self) -> float:
        """Until a write has surely been scanned."""
        return 1.5 * self.scan_s

    @property
    def lag_s(self) -> float:
        """For how long the PLC's program may go on in its old mode, though the tag shows the new one."""
        return max(0.25, 4 * self.scan_s)

    @property
    def watch_s(self) -> float:
        """For how long an output is watched after a change: the program's lag, and as long again."""
        return 2 * self.lag_s

    @property
    def patience_s(self) -> float:
        """Until a write that was acknowledged must have read back."""
        return max(LATE_WRITE_S, 6 * self.scan_s, 6 * self.site.sample_s)

    @property
    def unanswered_s(self) -> float:
        """For how long a write that was never acknowledged may still land."""
        return max(LATE_WRITE_S, 3 * self.site.connection.timeout_s)
