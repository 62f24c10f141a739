"""Apply, verify and roll back: the gains end wholly old or wholly new."""

import asyncio

import numpy as np
import pytest

from hil_tuner.errors import BadInput, Refused
from hil_tuner.sites import parse_site
from hil_tuner.storage import State
from simulators.faults import Kind
from simulators.pid import StockController
from tests.support.runner_rig import (
    ONE_LOOP,
    WHO,
    Replay,
    holds_new_gains,
    play,
    soft_plc,
    sound_proposal,
)
from tests.support.sites import changed


def with_gains(**factors):
    """A worker that proposes the sound gains, each times its factor."""
    proposal = sound_proposal(ONE_LOOP)
    (gains,) = proposal.design.gains
    gains = gains.model_copy(update={name: getattr(gains, name) * factor for name, factor in factors.items()})
    design = proposal.design.model_copy(update={"gains": (gains,)})
    return Replay(proposal.model_copy(update={"design": design}))


def largest_jump(plc, start_s=0.0):
    return np.abs(np.diff(plc.history.mv[round(start_s / plc.spec.scan_s) :], axis=0)).max()


def test_gains_come_and_go_without_a_bump_and_on_the_record():
    async def scenario(scene):
        run = await scene.applying("verifying")
        assert largest_jump(scene.plc) < 0.01
        run = await scene.ended(run)
        assert (run.state, run.exit_code, run.applied_by) == (State.APPLIED, 0, WHO)
        assert max(run.verification.mismatch) < 0.2
        assert holds_new_gains(scene.plc, run)
        assert (scene.standing(), scene.plc.within_limits) == (scene.found, True)

        await asyncio.sleep(20)
        start_s = scene.plc.time_s
        run = await scene.ended(await scene.tuner.rollback(run.id, who="anna"))
        await asyncio.sleep(1)
        assert (run.state, scene.is_as_found()) == (State.ROLLED_BACK, True)
        assert largest_jump(scene.plc, start_s) < 0.01

        log = {entry.action: entry for entry in scene.store.audit_log(run_id=run.id)}
        assert list(log) == ["rolled_back", "rollback", "applied", "apply", "start"]
        assert log["rollback"].who == "anna"
        assert list(log["apply"].details["old"].values()) == scene.old_tuning
        assert log["apply"].details["new"]["top"]["gain"] == pytest.approx(run.design.gains[0].kp)

    play(scenario, soft_plc(noise=0))


def test_a_loop_found_in_manual_is_verified_in_auto_and_left_in_manual():
    async def scenario(scene):
        run = await scene.applied()
        assert (run.state, scene.standing()) == (State.APPLIED, scene.found), run.reason
        assert np.any(scene.plc.history.auto)

    play(scenario, soft_plc(ONE_LOOP, auto=False))


def test_keep_auto_never_leaves_auto():
    async def scenario(scene):
        run = await scene.tune(apply=True)
        assert (run.state, scene.standing()) == (State.APPLIED, scene.found), run.reason
        assert np.all(scene.plc.history.auto)
        assert scene.plc.within_limits

    play(scenario, soft_plc(ONE_LOOP), {"keep_auto": True}, extra_tags=["bias"])


def rolled_back(strike, plc=None, changes=None, **options):
    async def scenario(scene):
        strike(scene)
        run = await scene.applied()
        assert (run.state, run.exit_code) == (State.ROLLED_BACK, 3), run.reason
        assert scene.is_as_found()
        assert scene.store.journal(run.id) is None
        return run.reason

    return play(scenario, plc or soft_plc(ONE_LOOP), changes, **options)


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_milliseconds_against_seconds_fail_the_verification(factor):
    reason = rolled_back(lambda scene: scene.inject(Kind.WRONG_TIME_UNIT, size=factor))
    assert "verification failed" in reason
    assert "units" in reason


@pytest.mark.parametrize(
    "mistake",
    [{"controller.time_unit": "ms"}, {"controller.time_unit": "min"}, {"controller.form": "parallel"}],
)
def test_a_site_file_that_misdescribes_the_block_fails_the_verification(mistake):
    assert "verification failed" in rolled_back(lambda _: None, changes=mistake)


def test_a_value_that_is_stored_wrongly_never_gets_to_act():
    def strike(scene):
        scene.inject(Kind.WRONG_STORE, loop=1)
        plcs.append(scene.plc)

    plcs = []
    assert "loops[1].tags.gain does not read back" in rolled_back(strike, soft_plc(noise=0))
    assert largest_jump(plcs[0]) < 0.01


def test_a_failed_verification_goes_back_to_auto_even_where_an_abort_would_not():
    reason = rolled_back(lambda scene: scene.inject(Kind.DEAD_ACTUATOR), changes={"on_abort": "manual"})
    assert "differs from the model" in reason or "outside mv_limits" in reason


@pytest.mark.parametrize("kind", [Kind.SPIKES, Kind.COARSE_SENSOR, Kind.REPORT_ON_CHANGE, Kind.JITTER])
def test_an_untidy_plant_passes(kind):
    async def scenario(scene):
        scene.inject(kind)
        await asyncio.sleep(0.1)
        run = await scene.applied()
        assert run.state is State.APPLIED, run.reason

    play(scenario, soft_plc(ONE_LOOP))


def test_a_gap_in_the_samples_is_no_reason_to_roll_back():
    async def scenario(scene):
        run = await scene.applying("verifying")
        await asyncio.sleep(0.05)
        scene.inject(Kind.LINK_LOSS, for_s=0.3)
        run = await scene.ended(run)
        assert run.state is State.APPLIED, run.reason
        assert "A reply from the PLC was lost" in run.warnings[-1]

    play(scenario, soft_plc(ONE_LOOP))


@pytest.mark.parametrize(
    ("protocol", "cause"), [("modbus-tcp", "holds only"), ("opcua", "do not fit the PLC")]
)
def test_gains_that_exceed_their_register_are_refused_before_any_write(protocol, cause):
    async def scenario(scene):
        scene.plc.loops[0].values.update(gain=1000, integral=20000)
        run = scene.proposed()
        with pytest.raises(Refused) as refusal:
            await scene.tuner.apply(run.id, who=WHO)
        assert cause in run.reason + str(refusal.value)
        assert not scene.plc.writes

    # The old gain fits 16 bits in these steps, and the new one does not.
    (gains,) = sound_proposal(ONE_LOOP).design.gains
    plc = soft_plc(ONE_LOOP, controller=StockController(setpoint_weight=False, step=gains.kp / 200_000))
    play(scenario, plc, protocol=protocol, worker=with_gains(b=1 / gains.b))


@pytest.mark.parametrize(("role", "kept"), [("auto", 0), ("sp", 44)])
def test_an_operator_wins_during_the_verification(role, kept):
    async def scenario(scene):
        run = await scene.applying("verifying")
        await asyncio.sleep(0.2)
        scene.plc.write(f"top.{role}", kept)
        run = await scene.ended(run)
        assert (run.state, scene.has_old_gains()) == (State.ROLLED_BACK, True)
        assert "an operator" in run.reason
        assert {"auto": 1, "sp": 50, role: kept}.items() <= scene.standing()[0].items()

    play(scenario, soft_plc(ONE_LOOP))


@pytest.mark.parametrize(("auto", "role", "kept"), [(True, "sp", 52), (False, "auto", 1)])
def test_an_operator_wins_during_a_rollback(auto, role, kept):
    async def scenario(scene):
        run = await scene.tuner.rollback((await scene.applied()).id, who=WHO)
        await asyncio.sleep(0.3)
        scene.plc.write(f"top.{role}", kept)
        assert ((await scene.ended(run)).state, scene.has_old_gains()) == (State.ROLLED_BACK, True)
        assert scene.standing() == [{"auto": 1, "sp": 50, "bias": 0, role: kept}]

    play(scenario, soft_plc(ONE_LOOP, auto=auto))


def test_gains_that_cannot_be_recorded_are_taken_back():
    async def scenario(scene):
        run = await scene.applying("verifying")
        await scene.until(lambda: scene.tuner.run(run.id).progress > 0.96)
        scene.host.store.full = True
        run = await scene.ended(run)
        assert "disk is full" in run.reason
        assert (run.state, scene.is_as_found()) == (State.ROLLED_BACK, True)

    play(scenario, soft_plc(ONE_LOOP))


def test_a_stale_proposal_is_refused():
    async def scenario(scene):
        run = scene.proposed()
        edited = parse_site(changed(scene.table, {"loops.0.mv_limits": [30, 70]}))
        with pytest.raises(Refused, match="stale: the site file has changed"):
            await scene.tuner.apply(run.id, who=WHO, site=edited)
        scene.plc.loops[0].values["integral"] *= 1.01
        with pytest.raises(Refused, match=r"stale.*loops\[0\].tags.integral was"):
            await scene.tuner.apply(run.id, who=WHO)
        assert (scene.store.run(run.id), scene.plc.writes) == (run, [])
        assert not scene.tuner.holds(scene.site)

    play(scenario, soft_plc(ONE_LOOP))


def test_gains_that_change_during_the_wait_for_calm_are_not_overwritten():
    async def scenario(scene):
        run = await scene.applying("waiting")
        scene.plc.loops[0].values["integral"] *= 1.01
        run = await scene.ended(run)
        assert "stale" in run.reason
        assert (run.state, scene.plc.writes) == (State.PROPOSED, [])

    play(scenario, soft_plc(ONE_LOOP))


def test_a_rollback_leaves_somebody_elses_gains_alone():
    async def scenario(scene):
        with pytest.raises(Refused, match="only an applied run"):
            await scene.tuner.rollback(scene.proposed().id, who=WHO)
        run = await scene.applied()
        with pytest.raises(Refused, match="only a proposed run"):
            await scene.tuner.apply(run.id, who=WHO)
        scene.plc.write("top.integral", 7.0)
        with pytest.raises(Refused, match="no longer holds this run's gains"):
            await scene.tuner.rollback(run.id, who=WHO)
        assert scene.plc.writes[-1].value == 7

    play(scenario, soft_plc(ONE_LOOP))


def test_gains_past_the_bound_need_an_override_which_is_recorded():
    async def scenario(scene):
        run = scene.proposed(ms=1.6)
        for blank in (None, " "):
            with pytest.raises(Refused, match="give an override"):
                await scene.tuner.apply(run.id, who=WHO, override=blank)
        for bad in ("x" * 1001, "\x1b[2J", "\udc80"):
            with pytest.raises(BadInput, match="override"):
                await scene.tuner.apply(run.id, who=WHO, override=bad)
        run = await scene.ended(await scene.tuner.apply(run.id, who=WHO, override="a trial"))
        assert (run.state, run.override) == (State.APPLIED, "a trial")
        assert scene.store.audit_log()[1].details["override"] == "a trial"

    play(scenario, soft_plc(ONE_LOOP), {"ms": 1.2})


def test_a_site_that_may_not_be_written_to():
    async def scenario(scene):
        with pytest.raises(Refused, match="write_gains is false"):
            await scene.applying()
        assert not scene.plc.writes

    play(scenario, soft_plc(ONE_LOOP), {"write_gains": False})


def test_unstable_gains_are_never_proposed():
    async def scenario(scene):
        run = scene.proposed()
        assert run.state is State.REFUSED
        with pytest.raises(Refused):
            await scene.tuner.apply(run.id, who=WHO, override="all the same")

    play(scenario, soft_plc(ONE_LOOP), worker=with_gains(kp=-1, ki=-1, kd=-1))
