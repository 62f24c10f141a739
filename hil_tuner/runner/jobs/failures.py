"""Puts whatever ended a run into words, and into a state."""

import asyncio

from drivers.base import DriverError, LinkError
from hil_tuner.errors import Aborted, Refused, TunerError
from hil_tuner.runner.lifecycle import Outcome

INTERRUPTIONS = (asyncio.CancelledError, KeyboardInterrupt, SystemExit)


class Mismatch(Aborted):
    """The new gains did not do as predicted. The plant itself is sound, so the loops go back as they were."""


def is_expected(error: BaseException) -> bool:
    return isinstance(error, (TunerError, DriverError, *INTERRUPTIONS))


def cause(error: BaseException) -> str:
    if isinstance(error, INTERRUPTIONS):
        return "the run was interrupted"
    if isinstance(error, LinkError):
        return f"the link to the PLC was lost: {error}"
    return str(error) if is_expected(error) else f"internal error: {error!r}"


def outcome_of(error: BaseException) -> Outcome:
    """For a test that ended in this way."""
    if isinstance(error, Refused):
        return Outcome.GAINS_REFUSED
    return Outcome.STOPPED if isinstance(error, (Aborted, DriverError, *INTERRUPTIONS)) else Outcome.ERROR
