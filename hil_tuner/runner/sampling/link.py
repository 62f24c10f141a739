"""What carries out an experiment on a PLC: the host by polling, or the PLC's own block on the scan."""

from collections.abc import Sequence
from typing import Protocol

from hil_tuner.experiments.base import Drive, Sample
from hil_tuner.record import Record
from hil_tuner.storage.run import Timing


class Link(Protocol):
    """The runner calls `open`, and then `samples` and `drive` in turn. The way back is the runner's.

    A `DriverError` passes through. After a `LinkError` in `samples`, the runner may reconnect and go on.
    """

    async def open(self) -> None:
        """Get ready to sample, with every loop left as it is. Raises `Refused` where no test can be run."""

    async def samples(self) -> Sequence[Sample]:
        """Wait for the next samples: at least one, oldest first. Raises `Aborted` with the cause."""

    def drive(self, drives: Sequence[Drive]) -> None:
        """Set how each output moves, from the next call of `samples` on."""

    def record(self) -> Record:
        """Everything sampled so far."""

    def timing(self) -> Timing: ...
