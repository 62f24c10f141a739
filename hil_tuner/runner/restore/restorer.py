"""Runs a restore to its end, through lost links and cancellation. It needs no disk and no worker."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass

from drivers.base import DriverError, LinkError, TagError
from drivers.block.frames import State
from hil_tuner.errors import TunerError
from hil_tuner.runner.plc.access import Access
from hil_tuner.runner.plc.block_stop import stop_block
from hil_tuner.runner.plc.steps import carry_out
from hil_tuner.runner.restore.decision import decide, is_withdrawn
from hil_tuner.runner.safety.block_terms import may_go_safe
from hil_tuner.runner.safety.readings import Readings
from hil_tuner.runner.safety.transfer import Step

log = logging.getLogger(__name__)

RETRY_S = 0.25
ATTEMPTS = 3
"""Against a PLC that answers with errors. A lost link is tried for as long as allowed."""
HURRIED_S = 10.0
"""How long a lost link is still tried for once the process has been told to end."""


@dataclass(frozen=True)
class Result:
    trouble: str | None = None
    """Why the loops are not as they should be."""
    read_back: bool = True
    """False if the PLC could not be read at the end."""
    withdrawn: bool = False
    """A rollback has left the gains as they were."""


class _Stopped(Exception):
    """Waited out as a lost link is."""


class Restorer:
    def __init__(
        self,
        plc: Access,
        *,
        gives_up: Callable[[float], bool],
        alarm: Callable[[str], None],
        on_connect: Callable[[], None] = lambda: None,
    ) -> None:
        """`gives_up` is asked with the time since the first failure. `alarm` hears of each failure."""
        self._plc, self._gives_up, self._alarm, self._on_connect = plc, gives_up, alarm, on_connect
        self._failing_since_s: float | None = None
        self._errors = 0
        self._hurried = self._block_stopped = False

    async def run(self, *, connected: bool) -> Result:
        """Never raises, and outlasts cancellation."""
        self._plc.turn_back()
        while True:
            try:
                result = await self._attempt(connected)
                if result.read_back or self._is_hopeless(result.trouble or ""):
                    return result
                connected = False
                await self._plc.sleep_until(self._plc.now() + RETRY_S)
            except (asyncio.CancelledError, KeyboardInterrupt):
                connected, self._hurried = False, True
                if task := asyncio.current_task():
                    task.uncancel()

    def _is_hopeless(self, trouble: str) -> bool:
        now_s = self._plc.now()
        self._failing_since_s = now_s if self._failing_since_s is None else self._failing_since_s
        self._alarm(trouble)
        failing_s = now_s - self._failing_since_s
        return (
            self._errors >= ATTEMPTS or self._gives_up(failing_s) or (self._hurried and failing_s > HURRIED_S)
        )

    async def _attempt(self, connected: bool) -> Result:
        try:
            if not connected:
                await self._plc.connect()
                self._on_connect()
            return await self._restore()
        except _Stopped as error:
            return Result(str(error), read_back=False)
        except LinkError as error:
            return Result(f"the link to the PLC is down: {error}", read_back=False)
        except (DriverError, TunerError) as error:
            trouble = str(error)
        except Exception as error:
            log.exception("The restore failed")
            trouble = f"internal error: {error!r}"
        self._errors += 1
        return Result(trouble, read_back=False)

    async def _restore(self) -> Result:
        plc, ledger = self._plc, self._plc.ledger
        troubles = await self._stop_block()
        step, now = await carry_out(plc, self._decide)
        troubles += step.troubles
        troubles += [
            f"loop {own.loop.name!r}: {own.actuator.doubt}" for own in ledger.loops if own.actuator.doubt
        ]
        return Result("; ".join(troubles) or None, withdrawn=is_withdrawn(ledger.entry, now))

    def _decide(self, now: Readings) -> Step:
        entry = self._plc.ledger.entry
        if self._plc.ledger.pulse.has_stopped and entry.stage != "test":
            raise _Stopped(
                "the PLC has stopped scanning, and a PID must scan to take other gains without a bump"
            )
        return decide(self._plc.site, entry, now)

    async def _stop_block(self) -> list[str]:
        """If the block cannot be reached, its watchdog ends the test, and the loops are restored anyway."""
        plc, site, troubles, state = self._plc, self._plc.site, [], None
        if plc.ledger.entry.block and not self._block_stopped:
            try:
                state, self._block_stopped = await stop_block(site, plc), True
            except (TagError, TunerError) as error:
                troubles.append(str(error))
        by_itself = state is not None and state > State.HOST
        plc.ledger.take_back_from_block(went_safe=by_itself and may_go_safe(site, site.session_channels))
        return troubles
