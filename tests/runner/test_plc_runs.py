"""Whole runs of the real runner against a PLC with the blocks: in virtual time, over sockets, and killed."""

import asyncio
import functools

import pytest

from hil_tuner.design.measures import measure
from hil_tuner.errors import Refused
from hil_tuner.model import Model
from hil_tuner.runner import InlineWorker, Tuner
from hil_tuner.sites import parse_site
from hil_tuner.storage import State, Store
from hil_tuner.tuning import propose
from simulators.faults import Fault, Kind
from tests.support import plc_timing as timing
from tests.support.runner_rig import (
    SAFE_MV,
    SCAN_S,
    TWO_LOOPS,
    WHO,
    Replay,
    play,
    proposal_of,
    soft_plc,
    sound_proposal,
)

BY_PLC = {"timing": "plc"}
PROTOCOLS = ["modbus-tcp", "opcua"]


def with_blocks(*, compensators=True, watchdog_s=None, **options):
    blocks = timing.WatchedBlocks(compensators=compensators, watchdog_s=watchdog_s)
    return soft_plc(program=blocks, **options)


def modes_and_outputs(plc):
    return [(bool(loop.values["auto"]), loop.output) for loop in plc.loops]


def test_a_run_on_a_jittery_link_leaves_sound_gains():
    async def scenario(scene):
        run = await scene.tune(apply=True)
        assert (run.state, run.timing.kept_by, run.timing.missed) == (State.APPLIED, "plc", 0), run.reason
        assert timing.wrong_samples(timing.rows(scene.store.record(run.id)), scene.plc) == 0
        assert measure(Model.model_validate(scene.plc.spec.linear()), run.design.gains).ms < 1.76
        assert scene.plc.within_limits

    play(scenario, with_blocks(faults=[Fault(Kind.JITTER, size=0.05)]), BY_PLC, worker=InlineWorker())


@functools.cache
def decoupled_proposal():
    async def scenario(scene):
        return await scene.tune(method="decoupled")

    run = play(scenario, with_blocks(), BY_PLC, worker=InlineWorker())
    return proposal_of(run)


class ReplayDecoupled(Replay):
    """Every other method gets a real fit."""

    async def compute(self, function, *args):
        return self.proposal if function is propose and "decoupled" in args else function(*args)


def play_decoupled(scenario, kept_by="plc", **options):
    worker = ReplayDecoupled(decoupled_proposal())
    play(scenario, with_blocks(**options), {"timing": kept_by}, worker=worker)


@pytest.mark.parametrize("kept_by", ["plc", "host"])
def test_a_decoupler_comes_and_goes_with_its_gains(kept_by):
    async def scenario(scene):
        def tuning():
            return scene.plc.tuning(), scene.plc.program.compensator.engaged

        first = tuning()
        decoupled = await scene.tune(method="decoupled", apply=True)
        assert decoupled.state is State.APPLIED, decoupled.reason
        await asyncio.sleep(10.0)
        second = tuning()
        assert second[1]

        plain = await scene.tune(apply=True, override="simpler, though it may be no better")
        assert plain.state is State.APPLIED, plain.reason
        assert not tuning()[1]
        truth, estimate = scene.plc.spec.paths[0][1], plain.identification.model.paths[0][1]
        assert estimate.gain == pytest.approx(truth.num[-1], rel=0.1)
        assert plain.old_measures.ms == pytest.approx(decoupled.measures.ms, rel=0.15)

        for run, before in ((plain, second), (decoupled, first)):
            assert (await scene.ended(await scene.tuner.rollback(run.id, who=WHO))).state is State.ROLLED_BACK
            await asyncio.sleep(5 * SCAN_S)
            assert tuning() == before
        assert scene.plc.within_limits

    play_decoupled(scenario, kept_by)


def test_a_decoupled_design_that_fails_its_verification_is_taken_back_whole():
    async def scenario(scene):
        run = await scene.tune(method="decoupled")
        await asyncio.sleep(10.0)
        await scene.tuner.apply(run.id, who=WHO)
        await scene.until(lambda: scene.plc.program.compensator.engaged)
        scene.inject(Kind.WEAK_ACTUATOR, size=0.2)
        assert (await scene.ended(run)).state is State.ROLLED_BACK
        assert (scene.plc.tuning(), scene.plc.program.compensator.engaged) == (scene.old_tuning, False)

    play_decoupled(scenario)


def test_a_decoupled_design_is_reported_but_not_applied_without_the_blocks():
    async def scenario(scene):
        run = await scene.tune(method="decoupled")
        assert run.design.compensators
        scene.plc.writes.clear()
        with pytest.raises(Refused, match="needs the decoupler and feedforward blocks"):
            await scene.tuner.apply(run.id, who=WHO)
        assert scene.plc.writes == []

    play_decoupled(scenario, compensators=False)


@pytest.mark.parametrize("host_lives", [True, False])
@pytest.mark.parametrize("on_abort", ["previous", "manual"])
@pytest.mark.parametrize(
    ("auto", "role", "value"), [(True, "auto", 0), (True, "sp", 51), (False, "auto", 1), (False, "mv", 50.25)]
)
def test_the_operator_wins_over_block_host_and_recovery(auto, role, value, on_abort, host_lives):
    async def scenario(scene):
        run = await scene.testing()
        if not host_lives:
            scene.host.kill()
        scene.plc.write(f"bottom.{role}", value)
        if host_lives:
            run = await scene.ended(run)
            assert "operator changed" in run.reason and "bottom" in run.reason
        else:
            await scene.restart()
            (run,) = await scene.recover()
        await asyncio.sleep(2 * SCAN_S)
        assert (run.state, run.restored) == (State.ABORTED, True)
        assert scene.plc.read(f"bottom.{role}") == value
        top, bottom = modes_and_outputs(scene.plc)
        assert bottom[0] == {"auto": bool(value), "sp": on_abort == "previous", "mv": False}[role]
        assert (bottom[1] == SAFE_MV) == (role == "sp" and on_abort == "manual")
        assert top == (False, SAFE_MV) if on_abort == "manual" else top[0] == auto

    play(scenario, with_blocks(auto=auto), BY_PLC | {"on_abort": on_abort})


@pytest.mark.parametrize("auto", [True, False])
@pytest.mark.parametrize("on_abort", ["previous", "manual"])
@pytest.mark.parametrize(
    "fault",
    [Fault(Kind.LINK_LOSS, for_s=4.0), Fault(Kind.RESTART, for_s=0.5), Fault(Kind.PLC_STOP, for_s=6.0), None],
    ids=["lost link", "restart", "stop", "abort"],
)
def test_every_way_out_ends_as_the_site_asks(fault, on_abort, auto):
    async def scenario(scene):
        run = await scene.testing()
        if fault:
            scene.plc.inject(fault)
        else:
            scene.tuner.abort(run.id, who=WHO)
        run = await scene.ended(run)
        await asyncio.sleep(2 * SCAN_S)
        assert (run.state, run.restored) == (State.ABORTED, True), run.reason
        for in_auto, mv in modes_and_outputs(scene.plc):
            assert in_auto == (auto and on_abort == "previous")
            assert in_auto or mv == (SAFE_MV if on_abort == "manual" else timing.REST_MV)

    play(scenario, with_blocks(auto=auto), BY_PLC | {"on_abort": on_abort})


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_whole_run_over_a_socket(protocol):
    worker = Replay(sound_proposal(TWO_LOOPS))

    async def tune(store):
        async with timing.served_over(protocol, with_blocks(watchdog_s=30.0)) as served:
            table = served.site(protocol, extra_tags=["scan_counter"], **BY_PLC, sample_s=2 * SCAN_S)
            table["connection"]["timeout_s"] = 10.0
            async with Tuner(store, worker=worker) as tuner:
                return await tuner.tune(parse_site(table), who=WHO, apply=True), served.plc

    with Store() as store:
        run, plc = asyncio.run(tune(store))
        assert run.state is State.APPLIED, run.reason
        assert timing.wrong_samples(timing.rows(store.record(run.id)), plc, scans_per_sample=2) == 0
    assert [loop["gain"] for loop in plc.tuning()] == pytest.approx([gains.kp for gains in run.design.gains])
    assert plc.within_limits


@pytest.mark.parametrize("protocol", PROTOCOLS)
async def test_a_killed_process_leaves_the_loops_restored_and_recovery_agrees(protocol, tmp_path):
    plc = with_blocks(auto=False, watchdog_s=3.0)
    async with timing.served_over(protocol, plc) as served:
        await timing.kill_in_mid_test(served, protocol, tmp_path)
        assert timing.restored_scan(served.plc) == plc.program.last_heartbeat + 300
        with Store(tmp_path / "data") as store:
            async with Tuner(store, worker=InlineWorker()) as tuner:
                (left,) = await tuner.recover(who=WHO)
                run = await tuner.wait(left.id)
        assert (run.state, run.restored) == (State.ABORTED, True)
        assert served.plc.history.mv[-1] == [timing.REST_MV] * 2
