"""What a dead host leaves behind, and who may hold a loop."""

import asyncio

import pytest

from hil_tuner.errors import Refused
from hil_tuner.runner import Busy
from hil_tuner.runner.jobs.locks import Locks
from hil_tuner.sites import parse_site
from hil_tuner.storage import State
from simulators.faults import Kind
from tests.support.runner_rig import ONE_LOOP, SAFE_MV, WHO, holds_new_gains, play, soft_plc
from tests.support.sites import changed, tables


def test_every_write_finds_its_way_back_on_disk():
    class Auditor:
        def __init__(self, driver):
            self._driver = driver

        def __getattr__(self, name):
            return getattr(self._driver, name)

        async def write(self, values):
            (run,) = scenes[0].store.unsettled()
            loops = scenes[0].store.journal(run.id).loops
            for name in values:
                part = {"auto": "output", "mv": "output", "sp": "setpoint"}.get(name[14:], "tuning")
                seen.add(part)
                assert part in loops[int(name[6])].touched
            await self._driver.write(values)

    async def scenario(scene):
        scenes.append(scene)
        run = await scene.tune(apply=True)
        assert run.state is State.APPLIED, run.reason

    scenes, seen = [], set()
    play(scenario, link=Auditor)
    assert seen == {"output", "setpoint", "tuning"}


@pytest.mark.parametrize("on_abort", ["previous", "manual"])
def test_a_killed_test_blocks_its_loops_until_it_is_recovered(on_abort):
    async def scenario(scene):
        run = await scene.testing()
        await scene.restart()
        assert not scene.is_as_found()
        with pytest.raises(Busy, match="hil-tuner recover"):
            await scene.start()
        (recovered,) = await scene.recover()
        assert (recovered.id, recovered.state, recovered.restored) == (run.id, State.ABORTED, True)
        safe = [{"auto": 0, "sp": 50, "bias": 0, "mv": SAFE_MV}] * 2
        assert scene.standing() == (scene.found if on_abort == "previous" else safe)
        assert await scene.recover() == []

    play(scenario, changes={"on_abort": on_abort})


def test_a_new_run_first_recovers_its_loops():
    async def scenario(scene):
        killed = await scene.testing()
        await scene.restart()
        assert (await scene.tune()).state is State.PROPOSED
        assert (scene.store.run(killed.id).state, scene.is_as_found()) == (State.ABORTED, True)

    play(scenario, soft_plc(ONE_LOOP))


def test_half_written_gains_are_recovered():
    async def scenario(scene):
        await scene.applying("writing the gains")
        await scene.until(lambda: not scene.has_old_gains())
        await scene.restart()
        scene.plc.loops[1].values.update(scene.old_tuning[1] | {"gain": scene.plc.tuning()[1]["gain"]})
        (run,) = await scene.recover()
        assert (run.state, scene.is_as_found()) == (State.ROLLED_BACK, True)

    play(scenario)


def test_a_killed_rollback_is_finished():
    async def scenario(scene):
        run = await scene.applied()
        await scene.tuner.rollback(run.id, who=WHO)
        await asyncio.sleep(0.1)
        await scene.restart()
        assert holds_new_gains(scene.plc, run)
        (run,) = await scene.recover()
        assert (run.state, scene.is_as_found()) == (State.ROLLED_BACK, True)

    play(scenario, soft_plc(ONE_LOOP))


def test_a_kill_before_any_write_leaves_a_proposal():
    async def scenario(scene):
        await scene.applying("waiting")
        await scene.restart()
        (run,) = await scene.recover()
        assert (run.state, scene.plc.writes) == (State.PROPOSED, [])

    play(scenario, soft_plc(ONE_LOOP))


def test_a_late_recovery_keeps_what_people_have_set_since():
    async def scenario(scene):
        await scene.applying("verifying")
        await scene.restart()
        scene.plc.write("top.integral", 7.0)
        scene.plc.write("bottom.sp", 42.0)
        theirs = scene.plc.tuning()[0]
        (run,) = await scene.recover()
        assert scene.plc.tuning() == [theirs, scene.old_tuning[1]]
        assert [loop["sp"] for loop in scene.standing()] == [50, 42]
        assert "Loop 'top' keeps the operator's gains." in run.warnings

    play(scenario)


def test_a_failed_restore_stays_visible_until_it_succeeds():
    async def scenario(scene):
        run = await scene.testing()
        scene.inject(Kind.LINK_LOSS)
        run = await scene.ended(run)
        assert (run.state, run.exit_code) == (State.FAILED, 4)
        assert run.reason.startswith("THE LOOPS ARE NOT RESTORED")
        await scene.restart()
        assert [again.exit_code for again in await scene.recover()] == [4]
        assert [listed.restored for listed in scene.store.unsettled()] == [False]
        scene.plc.heal()
        assert [again.restored for again in await scene.recover()] == [True]
        assert (scene.store.unsettled(), scene.is_as_found()) == ([], True)

    play(scenario, soft_plc(ONE_LOOP), give_up_s=3)


def test_a_loop_whose_old_gains_will_not_go_back_stays_in_manual():
    async def scenario(scene):
        run = await scene.applying("verifying")
        write = scene.plc.write
        scene.plc.write = lambda name, value: name == "top.gain" or write(name, value)
        scene.tuner.abort(run.id, who=WHO)
        run = await scene.ended(run)
        assert (run.exit_code, [loop["auto"] for loop in scene.standing()]) == (4, [0, 1])
        assert "loops[0].tags.gain does not read back" in run.reason

        accepted = await scene.tuner.accept(run.id, who="anna")
        assert (accepted.restored, scene.store.unsettled()) == (True, [])
        assert (scene.store.audit_log()[0].who, scene.store.audit_log()[0].action) == ("anna", "accept")
        with pytest.raises(Refused, match="nothing to restore"):
            await scene.tuner.accept(run.id, who="anna")

    play(scenario)


def test_a_shutdown_restores_first_and_then_starts_nothing():
    async def scenario(scene):
        run = await scene.testing()
        await scene.tuner.shutdown()
        assert (scene.store.run(run.id).reason, scene.is_as_found()) == ("the tuner was shut down", True)
        with pytest.raises(Refused, match="shut down"):
            await scene.start()

    play(scenario, soft_plc(ONE_LOOP))


def test_a_shutdown_does_not_wait_for_ever_for_a_lost_link():
    async def scenario(scene):
        run = await scene.testing()
        scene.inject(Kind.LINK_LOSS)
        async with asyncio.timeout(15):
            await scene.tuner.shutdown()
        assert scene.store.run(run.id).exit_code == 4
        assert scene.store.journal(run.id)

    play(scenario, soft_plc(ONE_LOOP))


def test_a_live_run_keeps_its_loops_from_every_other():
    async def scenario(scene):
        proposal, run, other = scene.proposed(), await scene.testing(), scene.new_host().tuner
        for tuner in (scene.tuner, other):
            with pytest.raises(Busy, match="in use by another run"):
                await tuner.start(scene.site, who=WHO)
            with pytest.raises(Busy):
                await tuner.apply(proposal.id, who=WHO)
            assert await tuner.recover(who=WHO) == []
        assert (await scene.ended(run)).state is State.PROPOSED

    play(scenario, soft_plc(ONE_LOOP))


def test_a_run_shows_at_rest_only_once_its_loops_are_free():
    def slow_to_close(driver):
        driver.close = lambda: asyncio.sleep(1)
        return driver

    async def scenario(scene):
        run = await scene.testing()
        scene.tuner.abort(run.id, who=WHO)
        await scene.until(lambda: not scene.tuner.run(run.id).state.active)
        assert (await scene.start()).state is State.RUNNING

    play(scenario, soft_plc(ONE_LOOP), link=slow_to_close)


@pytest.mark.parametrize(
    ("changes", "same_loop"),
    [
        ({"name": "another", "loops.0.name": "name"}, True),
        ({"connection.host": "localhost"}, True),
        ({"loops.0.tags.auto.address": 1, "loops.0.tags.gain.address": 40}, True),
        (
            {"loops.0.tags.auto.address": 1, "loops.0.tags.gain.address": 40, "loops.0.tags.mv.address": 42},
            False,
        ),
        ({"connection.port": 5021}, False),
        ({"connection.unit": 2}, False),
    ],
)
def test_a_loop_is_known_by_its_tags_in_any_data_folder(tmp_path, changes, same_loop):
    mine, theirs = (Locks(tmp_path / name, tmp_path) for name in ("mine", "theirs"))
    hold, other = mine.hold(parse_site(tables())), parse_site(changed(tables(), changes))
    assert theirs.held(other) is same_loop
    hold.release()
    assert not theirs.held(other)
