"""Watches the loops around a write: waits for calm, then steps each set point and back."""

import asyncio
import statistics
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil_tuner.design.spec import Design
from hil_tuner.experiments.base import Sample
from hil_tuner.runner.apply.pid_check import Trace, wrong_term
from hil_tuner.runner.apply.step_judge import SETTINGS_HINT, Finding, Promise, judge
from hil_tuner.runner.apply.step_plan import TAIL, Move, Point, Prediction, schedule
from hil_tuner.runner.jobs.failures import Mismatch
from hil_tuner.runner.jobs.job import drop
from hil_tuner.runner.jobs.worker import Worker
from hil_tuner.runner.plc.steps import pause, pause_s
from hil_tuner.runner.restore.takeover import Takeover
from hil_tuner.runner.safety.transfer import put
from hil_tuner.runner.sampling.guards import OutputGuard
from hil_tuner.runner.sampling.host_link import HostLink
from hil_tuner.runner.sampling.sampler import Sampler
from hil_tuner.storage.run import Verification

CALM_SAMPLES = 12
CALM_HOLDS = 1 / 8
CALM_SHARE = 0.75
"""Of a step. The refit allows for a transient, so it need only be small enough for the limits."""
MOST_ROUNDS = 8
MV_STRAIN = 0.75
"""The share of its room at which an output ends a step early. The later ones are smaller by `GIVE_WAY`."""
GIVE_WAY = 0.7
PLOTTED_POINTS = 600
STEPPING = 0.3
"""The run's progress when the first step is made."""


class Verifier:
    def __init__(self, takeover: Takeover, worker: Worker, prediction: Prediction) -> None:
        self._worker = worker
        self._job, self._plc, self._prediction = takeover.job, takeover.plc, prediction
        self._link = HostLink(self._plc)
        self._sampler = Sampler(self._job, self._plc, self._link)
        self._loops = self._plc.site.loops
        self._samples: list[Sample] = []
        self._setpoints: list[list[float]] = []
        self._boldness, self._near = 1.0, False
        self._output_guards: list[OutputGuard] = []

    async def await_calm(
        self, targets: Sequence[float | None], bands: Sequence[float], at_most_s: float
    ) -> bool:
        """Until each PV has stayed within its band, of its target if it has one, for a part of a hold.

        False if the time ran out first.
        """
        window_s, start_s = CALM_HOLDS * self._prediction.hold_s, self._plc.now()
        self._samples, self._setpoints = [], []
        while True:
            for _ in range(max(CALM_SAMPLES, len(self._samples) // 4) if self._samples else 1):
                await self.sample()
            old = sum(sample.time_s < self._samples[-1].time_s - window_s for sample in self._samples)
            # An output that is read before its loop may leave auto would be stale by then.
            ready = all(own.bumps.knows_steps for own in self._plc.ledger.loops)
            if old and ready and len(self._samples) >= CALM_SAMPLES:
                old = min(old, len(self._samples) - CALM_SAMPLES)
                del self._samples[:old], self._setpoints[:old]
                if (is_calm := self._is_calm(targets, bands)) or self._plc.now() - start_s > at_most_s:
                    return is_calm

    def _is_calm(self, targets: Sequence[float | None], bands: Sequence[float]) -> bool:
        parts = np.array_split(np.array([sample.pv for sample in self._samples]), 4)
        levels = np.array([np.median(part, axis=0) for part in parts]).T
        return all(
            np.abs(level - (level[-1] if target is None else target)).max() <= band
            for level, target, band in zip(levels, targets, bands, strict=True)
        )

    def resting(self, index: int) -> tuple[float, float]:
        """A loop's PV and MV just now, without their noise."""
        last = self._samples[-CALM_SAMPLES:]
        return statistics.median(s.pv[index] for s in last), statistics.median(s.mv[index] for s in last)

    def unrest(self, index: int, sp: float) -> float:
        return float(np.sqrt(np.mean([(sample.pv[index] - sp) ** 2 for sample in self._samples])))

    def arm(self, points: Sequence[Point]) -> None:
        """From here on, the loops are in the new gains' hands."""
        self._output_guards = [OutputGuard(loop) for loop in self._loops]
        for index, point in enumerate(points):
            self._sampler.arm(index, point.pv, point.noise)

    async def verify(self, promise: Promise, points: Sequence[Point], steps: Sequence[float]) -> Verification:
        """Repeats the steps until they have proved something."""
        self._job.report("letting the new gains settle")
        bands = [
            max(CALM_SHARE * abs(step), 2 * point.noise) for step, point in zip(steps, points, strict=True)
        ]
        await self.await_calm([point.pv for point in points], bands, self._prediction.hold_s)
        moves, before, last_s = list[Move](), "open", self._plc.now() + self._plc.site.max_test_s
        for done in range(MOST_ROUNDS):
            moves += await self._round(points, steps, done)
            finding = self._with_pids_checked(await self._judged(promise), promise.new)
            settled = finding.result in ("passed", "failed") or finding.result == before == "doubted"
            if settled or self._plc.now() > last_s:
                break
            before = finding.result
        return self._result(finding, points, steps, moves)

    async def _round(self, points: Sequence[Point], steps: Sequence[float], done: int) -> list[Move]:
        plan, moves = schedule(len(points), done), list[Move]()
        end, strained = plan[-1][0] + TAIL, False
        for (at, index, out), until in zip(plan, [*(each[0] for each in plan[1:]), end], strict=True):
            if out and strained:
                continue
            phase = f"verifying: set-point step on {self._loops[index].name}"
            # One round is usually all.
            progress = [
                0.98 - (0.98 - STEPPING) * (1 - 0.98 * each / end) * 0.02**done for each in (at, until)
            ]
            self._job.report(phase, progress[0])
            at_rest = points[index].pv
            sp = self._plc.stored((index, "sp"), at_rest + self._boldness * steps[index]) if out else at_rest
            moves += await self._step(index, sp)
            start_s, first = moves[-1].time_s if moves else self._plc.now(), len(self._samples)
            hold_s, fewest = (until - at) * self._prediction.hold_s, (until - at) * CALM_SAMPLES
            # After a stall, the hold still gets its share of samples.
            while (share := (self._plc.now() - start_s) / hold_s) < 1 or len(self._samples) < first + fewest:
                self._job.report(phase, float(np.interp(share, (0, 1), progress)))
                await self.sample()
                if until < end and not strained and self._is_strained(points):
                    strained, self._boldness = True, GIVE_WAY * self._boldness
                if strained and until < end:
                    break
        return moves

    def _is_strained(self, points: Sequence[Point]) -> bool:
        """Whether an output has newly come near a limit: the model, or a load, was not as planned."""
        was, self._near = self._near, False
        for index, (loop, point) in enumerate(zip(self._loops, points, strict=True)):
            mv = statistics.median(sample.mv[index] for sample in self._samples[-5:])
            low, high = point.mv_band(loop)
            self._near |= (
                not point.mv + MV_STRAIN * (low - point.mv) <= mv <= point.mv + MV_STRAIN * (high - point.mv)
            )
        return self._near and not was

    async def _step(self, index: int, sp: float) -> list[Move]:
        """Move a set point. Returns one move, or many where the PLC ramps it."""
        plc = self._plc
        key, tag, half_scan_s = (index, "sp"), plc.ledger.loops[index].tags["sp"], plc.delays.scan_s / 2
        level, moves, sent_s = tag.held, list[Move](), None
        await self.sample()
        while (step := put(key, tag.read(), sp)).busy:
            if step.writes and plc.is_journalled(step.writes):
                sent_s = (await plc.write(step.writes)).middle_s + half_scan_s
                self._link.nudged(index, sent_s)
            await self.sample()
            if (shown := self._setpoints[-1][index]) != level:
                # A value that is there at the first look has been since the write.
                at_once = (
                    sent_s is not None and not moves and plc.now() < sent_s + plc.site.sample_s + half_scan_s
                )
                moves.append(
                    Move(index, sent_s if at_once and sent_s else self._samples[-1].time_s, shown - level)
                )
                level = shown
        return moves

    async def _judged(self, promise: Promise) -> Finding:
        """The guards stay on while the fit runs."""
        work = asyncio.ensure_future(self._worker.compute(judge, promise, self._link.record()))
        try:
            while not work.done():
                await self.sample()
        finally:
            drop(work)
        return work.result()

    def _trace(self) -> Trace:
        return Trace(
            np.array([sample.time_s for sample in self._samples]),
            np.array(self._setpoints).T,
            np.array([sample.pv for sample in self._samples]).T,
            np.array([sample.mv for sample in self._samples]).T,
        )

    def _with_pids_checked(self, finding: Finding, design: Design) -> Finding:
        trace = self._trace()
        # Behind a decoupler, the output is no longer one PID's own.
        for index, loop in enumerate(() if design.compensators else self._loops):
            if wrong := wrong_term(loop, design.gains[index], trace, index, self._prediction.hold_s):
                reason = f"loop {loop.name!r}: {wrong}: {SETTINGS_HINT}"
                return replace(finding, result="failed", reason=reason)
        return finding

    def _result(
        self, finding: Finding, points: Sequence[Point], steps: Sequence[float], moves: Sequence[Move]
    ) -> Verification:
        trace = self._trace()
        shown = slice(None, None, -(-len(trace.time_s) // PLOTTED_POINTS))
        predicted = self._prediction.pv_at(trace.time_s, moves) + [[point.pv] for point in points]
        return Verification.model_validate(
            {
                "passed": finding.result == "passed",
                "reason": finding.reason,
                "steps": steps,
                "mismatch": finding.mismatch,
                "allowed": finding.allowed,
                "time_s": (trace.time_s - trace.time_s[0])[shown].tolist(),
                "sp": trace.sp[:, shown].tolist(),
                "mv": trace.mv[:, shown].tolist(),
                "measured": trace.pv[:, shown].tolist(),
                "predicted": predicted[:, shown].tolist(),
            }
        )

    async def wait(self) -> None:
        """Between the polls of a transfer, which are closer than the samples. The guards stay on."""
        is_due = self._link.due_s <= self._plc.now() + pause_s(self._plc)
        await (self.sample() if is_due else pause(self._plc))

    async def sample(self) -> None:
        (sample,) = await self._sampler.samples()
        self._samples.append(sample)
        self._setpoints.append([loop.sp for loop in self._plc.last_poll.loops] if self._plc.last_poll else [])
        for index, guard in enumerate(self._output_guards):
            loop, mv = self._loops[index], sample.mv[index]
            if guard.trips(mv, self._sampler.longest_spike(index)):
                raise Mismatch(
                    f"loop {loop.name!r}: verification failed, since the new gains drove the output "
                    f"to {mv:g}, outside mv_limits: {SETTINGS_HINT}"
                )
