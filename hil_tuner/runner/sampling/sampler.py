"""A link's samples, each shown to the run's subscribers and passed by the guards."""

import math
from collections.abc import Sequence

from drivers.base import LinkError
from hil_tuner.errors import Aborted
from hil_tuner.experiments.base import Sample
from hil_tuner.runner.jobs.events import LiveSample
from hil_tuner.runner.jobs.job import Job
from hil_tuner.runner.plc.access import Access
from hil_tuner.runner.sampling.guards import FrozenGuard, LimitGuard
from hil_tuner.runner.sampling.link import Link
from hil_tuner.runner.sampling.wiring import WiringWatch


class Sampler:
    def __init__(self, job: Job, plc: Access, link: Link) -> None:
        self._job, self._plc, self._link = job, plc, link
        site = self._plc.site
        repeats = max(math.ceil(self._plc.delays.scan_s / site.sample_s - 0.1), 1)
        self._limits = [LimitGuard(loop, repeats) for loop in site.loops]
        self._frozen = [FrozenGuard(loop) for loop in site.loops]
        self._wiring = WiringWatch(site, plc.delays)
        self._origin_s: float | None = None
        self.pushed = [False for _ in site.loops]
        """Whether a relay is driving each loop."""

    def arm(self, index: int, centre: float, noise: float) -> None:
        self._limits[index].arm(centre, noise)

    def longest_spike(self, index: int) -> int:
        return self._limits[index].longest_spike

    async def samples(self) -> Sequence[Sample]:
        """One lost reply is ridden out, since no restore could begin before the link is back anyway."""
        try:
            samples = await self._read()
        except LinkError:
            await self._plc.connect()
            samples = await self._read()
            self._job.warn("A reply from the PLC was lost, and the run went on over a new connection.")
        for sample in samples:
            self._show(sample)
            self._guard(sample)
        return samples

    def suspicions(self) -> str:
        """A sensor that has not moved may be the cause behind a test that went nowhere."""
        return "".join(
            f" The PV of loop {loop.name!r} has been frozen for {guard.still_s:.3g} s: is its sensor dead?"
            for loop, guard in zip(self._plc.site.loops, self._frozen, strict=True)
            if guard.is_suspect
        )

    async def _read(self) -> Sequence[Sample]:
        if not self._plc.ledger.by_block:
            return await self._link.samples()
        poll, samples = await self._plc.poll(), await self._link.samples()
        self._wiring.check(poll, samples)
        return samples

    def _show(self, sample: Sample) -> None:
        self._origin_s = sample.time_s if self._origin_s is None else self._origin_s
        setpoints = tuple(loop.sp for loop in self._plc.last_poll.loops) if self._plc.last_poll else ()
        self._job.sampled(
            LiveSample(self._job.run.id, sample.time_s - self._origin_s, sample.pv, sample.mv, setpoints)
        )

    def _guard(self, sample: Sample) -> None:
        for index, (loop, pv) in enumerate(zip(self._plc.site.loops, sample.pv, strict=True)):
            trouble = "the PV is not a number" if not math.isfinite(pv) else self._limits[index].check(pv)
            if trouble := trouble or self._frozen[index].check(sample.time_s, pv, self.pushed[index]):
                raise Aborted(f"loop {loop.name!r}: {trouble}")
