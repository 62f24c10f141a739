"""The real runner against a soft PLC in virtual time, with a disk that can fill and a host that can die.

The fit takes most of a run's CPU and is not under test here. So each plant is fitted once, from a sound run,
and every later run is handed that proposal.
"""

import asyncio
import contextlib
import functools
import math
import sqlite3
import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from drivers.base import TagError
from hil_tuner.runner import InlineWorker, Tuner
from hil_tuner.runner.proposal import appraisal
from hil_tuner.sites import parse_site
from hil_tuner.storage import AuditEntry, Run, State, Store
from hil_tuner.tuning import Proposal, propose
from simulators import catalog, virtual
from simulators.faults import Fault
from simulators.plc import SoftPlc
from tests.support.once import once
from tests.support.sites import changed

WHO = "tester"
SCAN_S = 0.01
TWO_LOOPS, ONE_LOOP = "shell-fractionator", "batch-8"
NOISE = 0.01
SAFE_MV = 45.0


@functools.cache
def plant(name):
    spec = catalog.plant(name)
    return spec.scaled(SCAN_S / spec.scan_s)


def soft_plc(name=TWO_LOOPS, *, auto=True, noise=NOISE, **options):
    spec = plant(name)
    loops = tuple(replace(loop, auto=auto) for loop in spec.loops)
    return SoftPlc(replace(spec, loops=loops), noise=noise, **options)


def proposal_of(run):
    assert run.state is State.PROPOSED, run.reason
    found = {field: getattr(run, field) for field in ("identification", "design", "measures", "verdict")}
    return Proposal(**found, enough=True)


@once
def sound_proposal(name):
    async def tune(scene):
        return await scene.tune()

    run = play(tune, soft_plc(name), worker=InlineWorker())
    return proposal_of(run)


class Replay(InlineWorker):
    def __init__(self, proposal):
        self.proposal = proposal

    async def compute(self, function, *args):
        return self.proposal if function is propose else function(*args)


class FillingStore(Store):
    full = False

    @contextlib.contextmanager
    def transaction(self):
        with super().transaction() as db:
            yield db
            if self.full:
                raise sqlite3.OperationalError("database or disk is full")


class Wire:
    """Passes a driver's calls on, until the host is dead."""

    def __init__(self, driver, host):
        self._driver, self._host = driver, host

    def __getattr__(self, name):
        if self._host.dead and name not in ("close", "stored"):
            raise TagError("the host is dead")
        return getattr(self._driver, name)


class Host:
    """One process with a tuner."""

    def __init__(self, folder, open_driver, **options):
        self.dead = False
        self.store = FillingStore(folder)
        self.tuner = Tuner(self.store, open_driver=lambda *args: Wire(open_driver(*args), self), **options)

    def kill(self):
        """Nothing more of it reaches the PLC or the disk."""
        self.dead = self.store.full = True

    async def end(self):
        await self.tuner.shutdown()
        self.store.close()


class Scene:
    def __init__(self, plc, folder, changes, extra_tags, protocol, link, options):
        self.rig, self.folder, self._options = virtual.Rig(plc), folder, options
        self._open_driver = lambda *args: link(self.rig.open_driver(*args))
        self.table = self.rig.site(protocol, extra_tags=extra_tags)
        for loop in self.table["loops"]:
            loop["safe_mv"] = SAFE_MV
        self.site = parse_site(changed(self.table, changes))
        self.hosts = []
        self.host = self.new_host()
        self.found = self.standing()
        self.old_tuning = plc.tuning()

    def new_host(self):
        self.hosts.append(Host(self.folder, self._open_driver, **self._options))
        return self.hosts[-1]

    async def restart(self):
        """Kill the host, and start another on the same data folder."""
        self.host.kill()
        self.hosts.remove(self.host)
        await self.host.end()
        self.host = self.new_host()

    @property
    def plc(self):
        return self.rig.plc

    @property
    def tuner(self):
        return self.host.tuner

    @property
    def store(self):
        return self.host.store

    def standing(self):
        """Each loop's mode, set point and bias, and its output if it is in manual."""
        return [
            {role: loop.values[role] for role in ("auto", "sp", "bias")}
            | ({} if loop.values["auto"] else {"mv": loop.values["mv"]})
            for loop in self.plc.loops
        ]

    def has_old_gains(self):
        return self.plc.tuning() == self.old_tuning

    def is_as_found(self):
        return self.standing() == self.found and self.has_old_gains()

    def inject(self, kind, **settings):
        self.plc.inject(Fault(kind, **settings))

    async def until(self, condition):
        async with asyncio.timeout(300):
            while not condition():  # noqa: ASYNC110
                await asyncio.sleep(SCAN_S / 4)

    async def reach(self, run, phase):
        await self.until(lambda: phase in self.tuner.run(run.id).phase or not self.tuner.active())
        assert self.tuner.active(), self.tuner.run(run.id).reason

    async def tune(self, **options):
        return await self.tuner.tune(self.site, who=WHO, **options)

    async def start(self):
        return await self.tuner.start(self.site, who=WHO)

    async def testing(self):
        """A run whose relays are all at work."""
        run = await self.start()
        await self.reach(run, "relay test")
        return run

    def proposed(self, ms=None):
        """A stored proposal for the loops as they stand, without the test."""
        site, now = self.site, datetime.now(UTC)
        scales = [{role: tag.scale for role, tag in loop.tags.mapped().items()} for loop in site.loops]
        tunings = [
            {role: value * scale[role] for role, value in tuning.items()}
            for tuning, scale in zip(self.plc.tuning(), scales, strict=True)
        ]
        run = Run(
            id=f"r{len(self.store.runs())}",
            site=site.name,
            loops=tuple(loop.name for loop in site.loops),
            method="optimal",
            spec=site.spec(ms),
            started_by=WHO,
            created_at=now,
            updated_at=now,
            settings=appraisal.settings_found(site, tunings),
        )
        run = appraisal.conclude(site, run, self._options["worker"].proposal)
        self.store.add(run, site, AuditEntry(who=WHO, action="start", run_id=run.id))
        return run

    async def applying(self, phase=None):
        run = await self.tuner.apply(self.proposed().id, who=WHO)
        if phase:
            await self.reach(run, phase)
        return run

    async def applied(self):
        return await self.ended(await self.applying())

    async def ended(self, run):
        return await self.tuner.wait(run.id)

    async def recover(self):
        return [await self.ended(run) for run in await self.tuner.recover(who=WHO)]


def holds_new_gains(plc, run):
    """But for single precision."""
    return all(
        math.isclose(tuning[setting.role], setting.new, rel_tol=1e-6)
        for tuning, settings in zip(plc.tuning(), run.settings, strict=True)
        for setting in settings
    )


def play(scenario, plc=None, changes=None, *, extra_tags=(), protocol="modbus-tcp", link=None, **options):
    """Run `await scenario(scene)`. `changes` are to the site, `options` go to the tuner."""
    plc = plc or soft_plc()
    if "worker" not in options:
        options["worker"] = Replay(sound_proposal(plc.spec.name))

    async def run(folder):
        scene = Scene(
            plc, folder, changes or {}, extra_tags, protocol, link or (lambda driver: driver), options
        )
        try:
            result = await scenario(scene)
        finally:
            for host in scene.hosts:
                await host.end()
        await asyncio.sleep(0)
        assert asyncio.all_tasks() == {asyncio.current_task()}, "a task has leaked"
        return result

    with tempfile.TemporaryDirectory() as folder:
        return virtual.run(run(Path(folder)))
