"""What must not begin or go on: races, the interlock, a changed site, and blocks that would kick."""

import asyncio

import numpy as np
import pytest

from hil_tuner.errors import Refused
from hil_tuner.storage import State
from simulators.faults import Kind
from simulators.sitefile import site_dict, site_toml
from simulators.vendors import VENDORS
from tests.support.runner_rig import ONE_LOOP, WHO, holds_new_gains, play, soft_plc


def test_no_apply_and_no_rollback_begins_while_the_interlock_is_open():
    async def scenario(scene):
        applied = await scene.applied()
        proposed = scene.proposed()
        scene.plc.writes.clear()
        scene.inject(Kind.INTERLOCK)
        for begin, run in ((scene.tuner.apply, proposed), (scene.tuner.rollback, applied)):
            with pytest.raises(Refused, match="interlock"):
                await begin(run.id, who=WHO)
            assert scene.store.run(run.id) == run
        assert scene.plc.writes == []

    play(scenario, soft_plc(ONE_LOOP), extra_tags=["interlock"])


def test_a_rollback_obeys_the_site_file_as_it_is_now(tmp_path):
    async def scenario(scene):
        path = tmp_path / "site.toml"
        path.write_text(site_toml(scene.table), encoding="utf-8")
        run = await scene.ended(await scene.tuner.apply(scene.proposed().id, who=WHO, site_path=path))
        for text, cause in (
            (site_toml(scene.table | {"write_gains": False}), "write_gains"),
            ("[", "no longer loads"),
        ):
            path.write_text(text, encoding="utf-8")
            with pytest.raises(Refused, match=cause):
                await scene.tuner.rollback(run.id, who=WHO)
        assert holds_new_gains(scene.plc, run)
        path.unlink()
        assert (await scene.ended(await scene.tuner.rollback(run.id, who=WHO))).state is State.ROLLED_BACK

    play(scenario, soft_plc(ONE_LOOP))


@pytest.mark.parametrize("turns", range(0, 24, 3))
def test_an_abort_while_an_apply_prepares_leaves_the_plc_untouched(turns):
    async def scenario(scene):
        run = scene.proposed()
        applying = asyncio.create_task(scene.tuner.apply(run.id, who=WHO))
        await asyncio.sleep(0)
        await asyncio.sleep(turns * 1e-4)
        assert scene.tuner.abort(run.id, who="anna")
        (begun,) = await asyncio.gather(applying, return_exceptions=True)
        assert "aborted by anna" in (
            str(begun) if isinstance(begun, Refused) else (await scene.ended(run)).reason
        )
        assert (scene.store.run(run.id).state, scene.plc.writes) == (State.PROPOSED, [])

    play(scenario, soft_plc(ONE_LOOP))


def test_an_abort_between_the_test_and_its_apply_leaves_the_old_gains():
    async def scenario(scene):
        def abort_once_proposed(event):
            if getattr(event, "state", None) is State.PROPOSED:
                heard.append(scene.tuner.abort(event.id, who="anna"))

        heard = []
        scene.tuner.subscribe(abort_once_proposed)
        run = await scene.tune(apply=True)
        assert (heard, run.state, scene.is_as_found()) == ([True], State.PROPOSED, True)
        assert "aborted by anna" in run.reason

    play(scenario, soft_plc(ONE_LOOP))


@pytest.mark.parametrize("turns", range(6))
def test_a_start_that_races_the_shutdown_comes_to_rest(turns):
    async def scenario(scene):
        starting = asyncio.create_task(scene.start())
        for _ in range(turns):
            await asyncio.sleep(0)
        await scene.tuner.shutdown()
        assert (scene.store.unsettled(), scene.plc.writes) == ([], [])
        (started,) = await asyncio.gather(starting, return_exceptions=True)
        assert isinstance(started, Refused) or scene.store.run(started.id).state is State.ABORTED

    play(scenario, soft_plc(ONE_LOOP))


def test_a_loop_that_somebody_took_after_the_test_is_not_verified_in_auto():
    async def scenario(scene):
        run = await scene.tune()
        scene.inject(Kind.OPERATOR_OUTPUT, size=48.0)
        scene.plc.writes.clear()
        with pytest.raises(Refused, match="in manual at 48 since the test"):
            await scene.tuner.apply(run.id, who=WHO)
        assert scene.plc.writes == []

    play(scenario, soft_plc(ONE_LOOP))


def test_keep_auto_is_refused_on_a_block_that_multiplies_its_integral():
    async def scenario(scene):
        with pytest.raises(Refused, match="would kick the output"):
            await scene.applying()
        assert scene.plc.writes == []

    play(scenario, soft_plc(ONE_LOOP, controller=VENDORS["iec-61131-pid"]), {"keep_auto": True})


def test_a_rollback_that_would_kick_a_loop_in_auto_is_refused():
    async def scenario(scene):
        run = await scene.applied()
        scene.plc.write("top.sp", 59.0)
        scene.plc.writes.clear()
        with pytest.raises(Refused, match="would kick its output"):
            await scene.tuner.rollback(run.id, who=WHO)
        assert (run.state, scene.plc.writes) == (State.APPLIED, [])

    play(scenario, soft_plc(ONE_LOOP), {"keep_auto": True})


def test_a_kick_that_the_site_file_does_not_foretell_is_taken_back_within_a_few_scans():
    async def scenario(scene):
        run = await scene.applied()
        assert (run.state, scene.is_as_found()) == (State.ROLLED_BACK, True)
        assert "when the gains changed" in run.reason
        assert np.count_nonzero(np.abs(np.array(scene.plc.history.mv) - 50) > 5) <= 3

    changes = {"keep_auto": True, "controller.integral_holds": "output"}
    play(scenario, soft_plc(ONE_LOOP, controller=VENDORS["iec-61131-pid"]), changes)


def test_a_wait_for_calm_that_times_out_is_reported():
    async def scenario(scene):
        scene.inject(Kind.DRIFT, size=2.5, for_s=5)
        await asyncio.sleep(1)
        run = await scene.applied()
        assert any("had not settled" in warning for warning in run.warnings), run.reason

    play(scenario, soft_plc(ONE_LOOP), {"max_test_s": 1})


def test_a_host_timed_test_stops_when_the_other_loop_moves():
    async def scenario(scene):
        run = await scene.tune()
        assert (run.state, scene.is_as_found()) == (State.ABORTED, True)
        assert "when another loop was moved" in run.reason

    top, bottom = (loop["tags"]["bias"] for loop in site_dict(soft_plc(), extra_tags=["bias"])["loops"])
    crossed = {"keep_auto": True, "loops.0.tags.bias": bottom, "loops.1.tags.bias": top}
    limits = {f"loops.{index}.mv_limits": [47, 53] for index in (0, 1)}
    play(scenario, soft_plc(), crossed | limits, extra_tags=["bias"])
