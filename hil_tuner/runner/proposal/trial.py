"""The test: listen, run the experiment under the guards, and hand the loops back."""

import asyncio
import contextlib
from dataclasses import dataclass, replace

from hil_tuner import methods
from hil_tuner.controllers import block
from hil_tuner.errors import Aborted, Refused
from hil_tuner.experiments.base import (
    Baseline,
    Command,
    Experiment,
    Findings,
    LoopSetup,
    Mode,
    Sample,
    Setup,
    Status,
)
from hil_tuner.experiments.baseline import Listener, Regulated
from hil_tuner.gains import Gains
from hil_tuner.record import Record
from hil_tuner.runner.jobs.job import drop
from hil_tuner.runner.jobs.worker import Worker
from hil_tuner.runner.plc import compensators
from hil_tuner.runner.restore.takeover import Takeover
from hil_tuner.runner.sampling.host_link import HostLink
from hil_tuner.runner.sampling.host_output import push_limit
from hil_tuner.runner.sampling.link import Link
from hil_tuner.runner.sampling.plc_link import PlcLink
from hil_tuner.runner.sampling.sampler import Sampler
from hil_tuner.runner.sampling.wiring import prove_wiring
from hil_tuner.tuning import Proposal, propose

LISTENING, TESTING = 0.05, 0.85
"""The run's progress at the start and at the end of the experiment."""
GROWTH_WORTH_A_REFIT = 1.05


@dataclass(frozen=True)
class Assessment:
    """A proposal on the record as it stood in mid-test."""

    proposal: "asyncio.Future[Proposal]"
    record: Record
    findings: Findings


class Trial:
    def __init__(self, takeover: Takeover, worker: Worker) -> None:
        self._takeover, self._worker = takeover, worker
        self._job, self._plc, self._site = takeover.job, takeover.plc, takeover.plc.site
        by_block = self._site.timing == "plc"
        self._decoupled = compensators.active(self._site, self._job.run.old_compensator_words) is not None
        self._link: Link = (
            PlcLink(self._site, self._plc) if by_block else HostLink(self._plc, decoupled=self._decoupled)
        )
        self._assessing: Assessment | None = None
        self._enough: Assessment | None = None
        self._opened = False
        self._directions: tuple[int, ...] | None = None

    async def run(self) -> None:
        """Returns, or raises, with the loops restored."""
        try:
            async with self._takeover.restoring_on_failure():
                await self._open()
                sampler = Sampler(self._job, self._plc, self._link)
                experiment = self._experiment(await self._listen(sampler))
                await self._test(sampler, experiment)
            await self._takeover.hand_back()
        finally:
            if self._assessing:
                drop(self._assessing.proposal)
            if self._opened:
                self._job.update(timing=self._link.timing())

    @property
    def old_gains(self) -> tuple[Gains, ...]:
        """Those that alone held the plant: none behind a decoupler."""
        return () if self._decoupled else self._job.run.old_gains

    def record(self) -> Record:
        return replace(self._link.record(), directions=self._directions)

    def still_valid(self, record: Record) -> Assessment | None:
        """The assessment that ended the test, if the record has hardly grown since."""
        last = self._enough
        if last and last.findings == self._job.run.findings:
            return last if len(record.time_s) < GROWTH_WORTH_A_REFIT * len(last.record.time_s) else None
        return None

    def fallback(self) -> Assessment | None:
        """The assessment that ended the test, unless it rests on findings that may have changed since."""
        return self._enough if self._job.run.method == "optimal" else None

    async def _open(self) -> None:
        self._job.report("measuring the link")
        ledger, by_block = self._plc.ledger, self._site.timing == "plc"
        try:
            if by_block:
                ledger.change(block=True)
                await self._plc.journal.flush()
                self._plc.journal.check()
                self._job.warn(*await prove_wiring(self._plc))
            await self._link.open()
        except Refused:
            # The block may be running for another host, whose test is not ours to stop.
            ledger.change(block=False)
            raise
        ledger.by_block, self._opened = by_block, True

    async def _listen(self, sampler: Sampler) -> tuple[Baseline, ...]:
        self._job.report("listening to the loops")
        regulated = [
            Regulated(own.found.sp, gains, own.loop.pv_limits, own.loop.mv_limits) if own.found.auto else None
            for own, gains in zip(self._plc.ledger.loops, self._job.run.old_gains, strict=True)
        ]
        listener = Listener(self._site.sample_s, self._site.max_test_s, regulated)
        while True:
            has_heard = [listener.add(sample) for sample in await sampler.samples()]
            # A soft start grows with time, so it must not begin before its loop may be taken out of auto.
            if any(has_heard) and all(own.bumps.knows_steps for own in self._plc.ledger.loops):
                break
        baselines = listener.baselines()
        for index, (own, baseline) in enumerate(zip(self._plc.ledger.loops, baselines, strict=True)):
            # The mean is a better output to return to than one noisy reading. A manual output is exact.
            mv = self._plc.limited(index, baseline.mv) if own.found.auto else own.found.mv
            own.change(pv=baseline.pv, mv=mv, noise=baseline.noise)
            sampler.arm(index, baseline.pv, baseline.noise)
        return baselines

    def _experiment(self, baselines: tuple[Baseline, ...]) -> Experiment:
        site, run, found = self._site, self._job.run, self._plc.ledger.entry.loops
        loops = tuple(
            LoopSetup(
                name=loop.name,
                baseline=baselines[index],
                pv_limits=loop.pv_limits,
                mv_limits=loop.mv_limits,
                pv_span=loop.pv_span,
                mv_span=loop.mv_span,
                in_auto=found[index].auto,
                gains=run.old_gains[index],
                direction=block(site, index).direction(found[index].tuning),
                push_limit=push_limit(self._plc, index, run.old_gains[index]),
            )
            for index, loop in enumerate(site.loops)
        )
        self._directions = tuple(loop.direction * loop.baseline.held for loop in loops)
        setup = Setup(site.sample_s, site.max_test_s, loops, site.keep_auto, self._decoupled)
        return methods.experiment(run.method, setup, run.spec)

    async def _test(self, sampler: Sampler, experiment: Experiment) -> None:
        start_s = elapsed_s = None
        try:
            while True:
                samples = await sampler.samples()
                self._take_assessment(experiment)
                for sample in samples:
                    start_s = sample.time_s if start_s is None else start_s
                    elapsed_s = sample.time_s - start_s
                    command = self._step(experiment, sampler, sample, elapsed_s)
                    if command.status is Status.DONE:
                        self._job.update(findings=experiment.findings())
                        return
                self._carry_out(command, sampler)
        finally:
            self._job.update(test_s=elapsed_s)

    def _step(self, experiment: Experiment, sampler: Sampler, sample: Sample, elapsed_s: float) -> Command:
        try:
            command = experiment.step(sample)
            if command.status is not Status.DONE and elapsed_s > self._site.max_test_s:
                raise Aborted(f"the test timed out at max_test_s = {self._site.max_test_s:g} s.")
        except Aborted as error:
            raise Aborted(f"{error}{sampler.suspicions()}") from error
        if command.status is Status.ASSESS:
            self._assess(experiment.findings())
        return command

    def _carry_out(self, command: Command, sampler: Sampler) -> None:
        if any(drive.mode is not Mode.LEAVE for drive in command.drives):
            self._takeover.expect_moves()
        if self._plc.ledger.by_block:
            self._plc.ledger.note_drives(command.drives)
            self._plc.journal.keep_up()
        self._link.drive(command.drives)
        sampler.pushed = [drive.mode is Mode.RELAY and drive.high != drive.low for drive in command.drives]
        self._job.report(command.phase, LISTENING + (TESTING - LISTENING) * min(command.progress, 1.0))

    def _assess(self, findings: Findings) -> None:
        record, run = self.record(), self._job.run
        work = self._worker.compute(propose, record, findings, run.spec, run.method, self.old_gains, True)
        self._assessing = Assessment(asyncio.ensure_future(work), record, findings)

    def _take_assessment(self, experiment: Experiment) -> None:
        assessment = self._assessing
        if assessment and assessment.proposal.done():
            self._assessing = self._enough = None
            model = None
            with contextlib.suppress(Refused):
                proposal = assessment.proposal.result()
                self._enough = assessment if proposal.enough else None
                if proposal.identification.verdict.grade != "refused":
                    model = proposal.identification.model
            experiment.assessed(self._enough is not None, model)
