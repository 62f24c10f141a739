"""How each loop stands at the end of a run, by what was last read from the PLC. No I/O."""

import math
from collections.abc import Iterator, Mapping

from hil_tuner.runner.safety.ledger import Ledger
from hil_tuner.runner.safety.ownership import Ownership
from hil_tuner.runner.safety.readings import Poll, same
from hil_tuner.runner.safety.roles import part_of
from hil_tuner.sites import Site
from hil_tuner.storage.standing import GainsInForce, Mode, Standing

_KEPT = {"output": "mode and output", "setpoint": "set point", "bias": "bias", "tuning": "gains"}
_MODES: Mapping[bool | None, Mode] = {True: "auto", False: "manual", None: "other"}


def standing(site: Site, poll: Poll | None, ledger: Ledger | None) -> tuple[Standing, ...]:
    """Without a poll, nothing is known. Without a ledger, nothing was written."""
    if poll is None:
        return tuple(Standing(loop=loop.name) for loop in site.loops)
    return tuple(
        Standing(
            loop=loop.name,
            mode=_MODES[loop.in_auto(code)] if math.isfinite(code := now.values["auto"]) else "unknown",
            mv=_number(now.mv),
            sp=_number(now.sp),
            gains=_gains(ledger.loops[index]) if ledger else "old",
            kept=tuple(dict.fromkeys(_kept(ledger.loops[index]))) if ledger else (),
        )
        for index, (loop, now) in enumerate(zip(site.loops, poll.loops, strict=True))
    )


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _gains(own: Ownership) -> GainsInForce:
    def holds(values: Mapping[str, float] | None) -> bool:
        roles = [role for role in values or () if role != "enable"]
        return values is not None and all(same(own.tags[role].reading, values[role]) for role in roles)

    return "old" if holds(own.found.tuning) else "new" if holds(own.found.new_tuning) else "other"


def _kept(own: Ownership) -> Iterator[str]:
    return (_KEPT[part_of(role)] for role, tag in own.tags.items() if tag.theirs is not None)
