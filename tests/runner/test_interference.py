"""Operators, trips and awkward PID blocks. Each run is also judged by the checker, from the PLC's side."""

from random import Random

import pytest

from simulators.faults import Kind
from simulators.log import Actor
from tests.support.faults.cases import Case, Setup, Strike
from tests.support.faults.plants import SAFE_MV
from tests.support.faults.runs import run_case
from tests.support.foreign_plc import Habits

SHUT = 0.0
MID_TEST, VERIFYING = 0.7, 0.7
"""As shares of a stage's length."""


def judged(*strikes, share=0.0, offset_s=None, **setup):
    """The evidence of a run in which the checker finds nothing wrong."""
    outcome = run_case(Case(0, Setup(**{"extra_tags": ("interlock",)} | setup), strikes, share, offset_s))
    assert not outcome.wrongs, outcome
    return outcome.evidence


def written_after_the_act(evidence):
    act_s = next(change.time_s for change in evidence.changes if change.actor is not Actor.HOST)
    return {write.name for write in evidence.writes if write.time_s > act_s}


def stands(evidence):
    return evidence.end["top.auto"], evidence.end["top.mv"]


@pytest.mark.parametrize("seed", range(8))
def test_an_operators_output_stands_whenever_it_is_entered(seed):
    random = Random(seed)
    mv = round(random.uniform(30, 70), 1)
    evidence = judged(
        Strike(Kind.OPERATOR_OUTPUT, size=mv), share=random.uniform(0.1, 0.95), on_abort="manual"
    )
    (claim,) = evidence.claims
    assert (claim.state, claim.exit_code, stands(evidence)) == ("aborted", 3, (0, pytest.approx(mv)))
    assert "an operator" in claim.reason
    assert claim.standing[0].kept == ("mode and output",)
    assert not written_after_the_act(evidence)


@pytest.mark.parametrize("plc", ["ours", "block", "released-block"])
@pytest.mark.parametrize("on_abort", ["previous", "manual"])
def test_nothing_is_written_to_a_tripped_loop(plc, on_abort):
    evidence = judged(Strike(Kind.TRIP), share=MID_TEST, plant="two", plc=plc, on_abort=on_abort)
    assert (stands(evidence), evidence.claims[0].exit_code) == ((0, SHUT), 3)
    assert not {name for name in written_after_the_act(evidence) if name.startswith("top")}
    assert evidence.end["bottom.auto"] == (plc != "released-block" or on_abort == "previous")


def test_new_gains_wait_in_a_tripped_loop_until_the_interlock_has_closed():
    evidence = judged(Strike(Kind.TRIP), share=VERIFYING, stage="apply")
    tripped, recovered = evidence.claims
    assert (tripped.exit_code, tripped.standing[0].gains) == (4, "new")
    assert "keeps this run's gains" in tripped.reason
    assert (recovered.state, recovered.standing[0].gains, stands(evidence)) == (
        "rolled_back",
        "old",
        (0, SHUT),
    )


@pytest.mark.parametrize("stage", ["test", "apply"])
@pytest.mark.parametrize("mv", [SHUT, 47.0])
def test_a_valve_that_was_set_after_a_kill_stays_so(stage, mv):
    kill, act = Strike("kill", for_s=60), Strike(Kind.OPERATOR_OUTPUT, 30, size=mv)
    evidence = judged(kill, act, share=VERIFYING, stage=stage)
    (claim,) = evidence.claims
    assert (claim.recovery, claim.exit_code, stands(evidence)) == (True, 3, (0, mv))
    assert "taken back what was still the run's own" in claim.reason
    assert f"is in manual, with output {mv:g}, set point 50 and its old gains" in claim.standing[0].sentence


@pytest.mark.parametrize("stage", ["test", "apply"])
def test_a_valve_that_was_shut_during_an_outage_stays_shut(stage):
    outage = Strike(Kind.LINK_LOSS, for_s=120)
    evidence = judged(Strike("abort"), outage, Strike(Kind.OPERATOR_OUTPUT, 60), share=MID_TEST, stage=stage)
    assert (evidence.claims[0].exit_code, stands(evidence)) == (3, (0, SHUT))


def test_an_operators_gain_ends_the_verification_and_stays():
    evidence = judged(Strike(Kind.OPERATOR_GAIN, size=0.95), share=VERIFYING, stage="apply")
    (claim,) = evidence.claims
    assert (claim.state, claim.standing[0].gains) == ("rolled_back", "other")
    assert "an operator changed loops[0].tags.gain" in claim.reason
    assert evidence.end["top.gain"] == pytest.approx(0.95 * evidence.new_gains["top.gain"])


@pytest.mark.parametrize(
    ("stage", "setup"),
    [
        ("test", {}),
        ("test", {"plc": "block"}),
        ("test", {"plc": "foreign", "habits": Habits(scan_s=0.07, mode_scans=3)}),
        ("apply", {"manual_value": True}),
        ("rollback", {}),
    ],
)
def test_a_pid_that_forgets_its_integral_is_caught_held_and_named(stage, setup):
    evidence = judged(stage=stage, quirk=Kind.FORGETS_INTEGRAL, **setup)
    assert [claim.exit_code for claim in evidence.claims] == [4, 4, 4]
    assert "when the PID took over, so the PID block is not bumpless" in evidence.claims[0].reason
    assert stands(evidence) == (0, pytest.approx(50, abs=2))
    assert all(40 < pv < 60 for (pv,) in evidence.history.pv)


@pytest.mark.parametrize("stage", ["test", "apply", "rollback"])
def test_a_stale_manual_value_never_reaches_the_valve(stage):
    # The link turns slow just before the first change of mode: a request then takes longer than a scan.
    slow = Strike(Kind.DELAY, size=0.15)
    evidence = judged(slow, offset_s=-0.3, stage=stage, manual_value=True, quirk=Kind.STALE_MANUAL)
    assert {"top.auto", "top.manual_mv"} <= {write.name for write in evidence.writes}
    assert min(evidence.outputs["top"]) > 30


@pytest.mark.parametrize("strikes", [(), (Strike("abort"),), (Strike("kill", for_s=1),)])
@pytest.mark.parametrize("share", [0.4, 0.7])
def test_a_set_point_that_ramps_ends_where_it_began(strikes, share):
    evidence = judged(*strikes, share=share, stage="apply", quirk=Kind.RAMPING_SETPOINT)
    claim = evidence.claims[-1]
    assert (claim.state, claim.values["top.sp"]) == ("rolled_back" if strikes else "applied", 50)
    assert claim.standing[0].kept == ()


def test_gains_go_back_only_once_a_stopped_plc_scans_again():
    evidence = judged(
        Strike(Kind.PLC_STOP, for_s=8), share=VERIFYING, stage="apply", extra_tags=("scan_counter",)
    )
    stop = evidence.faults[0]
    assert {write.name for write in evidence.writes if stop.from_s < write.time_s < stop.until_s} <= {
        "top.sp"
    }
    assert (evidence.claims[0].state, evidence.end["top.auto"]) == ("rolled_back", 1)


@pytest.mark.parametrize("plc", ["block", "released-block"])
def test_a_site_on_the_blocks_second_loop_drives_that_loop_or_nothing(plc):
    unnamed = judged(plant="second", plc=plc)
    assert unnamed.claims[0].state == "refused"
    assert "loop 'bottom' is not channel 0 of the test block" in unnamed.claims[0].reason
    assert max(abs(mv - 50) for outputs in unnamed.outputs.values() for mv in outputs) < 0.5

    named = judged(plant="second", plc=plc, names_channel=True)
    assert named.claims[0].state == "proposed"
    assert max(named.outputs["bottom"]) > 55 > 50.5 > max(named.outputs["top"])


def test_the_safe_output_of_channel_1_leaves_channel_0_in_auto():
    evidence = judged(
        Strike("limit", loop=1),
        share=MID_TEST,
        plant="second",
        plc="block",
        names_channel=True,
        on_abort="manual",
    )
    assert [evidence.end[name] for name in ("top.auto", "bottom.auto", "bottom.mv")] == [1, 0, SAFE_MV]
