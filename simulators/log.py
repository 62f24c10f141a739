"""What reached the soft PLC from outside its PIDs. Times are true ones, and so may lie between scans."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum


class Actor(StrEnum):
    HOST = "host"
    OPERATOR = "operator"
    LOGIC = "logic"
    """The PLC's own: a trip, the interlock, a restart."""
    BLOCK = "block"
    """The test block, when it leaves a loop in manual at the safe output."""


@dataclass(frozen=True, slots=True)
class Read:
    """One request of the host's, with the variables as it found them."""

    time_s: float
    values: Mapping[str, float]


@dataclass(frozen=True, slots=True)
class Change:
    """A write to a variable, even of the value that it held."""

    time_s: float
    actor: Actor
    name: str
    value: float
    """As stored."""
    before: float


@dataclass(frozen=True, slots=True)
class Transfer:
    """The host's read or write of a program's words, from word `first` of the area."""

    time_s: float
    area: str
    first: int
    words: tuple[int, ...]
    written: bool


Event = Read | Change | Transfer
