"""What a job does from start to rest: a test, a write-back, a rollback or a recovery."""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from hil_tuner.errors import BadInput, RestoreFailed
from hil_tuner.runner.apply import write_back
from hil_tuner.runner.apply.checks import Change
from hil_tuner.runner.jobs.failures import cause, is_expected, outcome_of
from hil_tuner.runner.jobs.job import Job
from hil_tuner.runner.jobs.worker import Worker
from hil_tuner.runner.lifecycle import Outcome
from hil_tuner.runner.plc.access import INTERLOCK_OPEN, Access
from hil_tuner.runner.proposal.propose import test_and_propose
from hil_tuner.runner.restore.standing import standing
from hil_tuner.runner.restore.takeover import Takeover
from hil_tuner.storage.journal import JournalEntry

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stages:
    job: Job
    plc: Access
    worker: Worker
    gives_up: Callable[[float], bool]

    async def test(self) -> None:
        await self._ending_in(test_and_propose(self.job, self.plc, self.worker, self._takeover), outcome_of)

    async def apply(self, change: Change) -> None:
        await self._ending_in(
            write_back.apply(self._takeover(change.entry), self.worker, change),
            lambda _: Outcome.STOPPED if self.plc.has_written else Outcome.WITHDRAWN,
        )

    async def rollback(self, entry: JournalEntry) -> None:
        await self._ending_in(self._rollback(entry), lambda _: Outcome.WITHDRAWN)

    async def recover(self, entry: JournalEntry | None) -> None:
        if entry:
            await self._ending_in(self._recover(entry), lambda _: Outcome.RESTORE_FAILED)
        else:
            self.job.update(standing=standing(self.job.site, None, None))

    def _takeover(self, entry: JournalEntry) -> Takeover:
        return Takeover(self.job, self.plc, entry, self.gives_up)

    async def _ending_in(self, work: Awaitable[None], outcome: Callable[[BaseException], Outcome]) -> None:
        job = self.job
        job.update(standing=())
        try:
            await work
        except RestoreFailed as error:
            job.advance(Outcome.RESTORE_FAILED, reason=str(error))
        except BaseException as error:
            if not is_expected(error):
                log.exception("Run %s failed", job.run.id)
            job.advance(outcome(error), reason=cause(error), bad_input=isinstance(error, BadInput))
        if not job.run.standing:
            job.update(standing=standing(job.site, self.plc.last_poll, self.plc.ledger_if_any))

    async def _rollback(self, entry: JournalEntry) -> None:
        takeover = self._takeover(entry)
        self.job.stop.check()
        await self.plc.journal.flush()
        self.plc.journal.check()
        self.job.stop.check()
        if (await takeover.hand_back()).withdrawn:
            self.job.advance(Outcome.WITHDRAWN, reason=f"{INTERLOCK_OPEN}, so the rollback changed no gain")
        else:
            others = any("gains" in loop.kept for loop in self.job.run.standing)
            but = ", but for the gains that somebody else set meanwhile" if others else ""
            self.job.advance(Outcome.STOPPED, reason=f"Rolled back by {self.job.who}{but}.")

    async def _recover(self, entry: JournalEntry) -> None:
        job = self.job
        result = await self._takeover(entry).recover(entry)
        left = result.withdrawn or any(loop.kept for loop in job.run.standing)
        done = "taken back what was still the run's own" if left else "restored the loops"
        outcome = Outcome.WITHDRAWN if result.withdrawn else Outcome.STOPPED
        job.advance(outcome, reason=f"{job.run.reason}; a recovery has since {done}")
