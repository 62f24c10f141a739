"""What the users of the PLC's blocks need of `Access`."""

from collections.abc import Sequence
from typing import Protocol


class Port(Protocol):
    def now(self) -> float:
        """Seconds on the run's clock."""

    async def sleep_until(self, time_s: float) -> None:
        """Raises `Aborted` as soon as the run is asked to stop, but never on the way back."""

    async def read_words(self, area: str, offset: int, count: int) -> tuple[int, ...]: ...

    async def write_words(self, area: str, offset: int, words: Sequence[int]) -> None: ...
