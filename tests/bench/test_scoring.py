from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from hil_tuner.bench import hands, rig, scoring
from hil_tuner.bench.baselines import relay_ziegler_nichols, steps_simc
from hil_tuner.bench.suites import Subject, subjects
from hil_tuner.bench.summary import Threshold, summarise
from hil_tuner.bench.trials import Conditions, Reference, Trial, reference, trial
from hil_tuner.design.optimal import least_load_iae
from hil_tuner.design.spec import Design, Spec
from hil_tuner.model import Path
from simulators import catalog
from simulators.plc import SoftPlc
from tests.support.design_plants import lags, pid, single


def plant_of(path, scan_s):
    return catalog.model_plant("mine", single(path, scan_s).model_dump())


def test_the_suites():
    assert len(subjects(["batch"], 1)) == 133
    assert len(subjects(["published", "wood-berry"], 1)) == 6
    assert [s.name for s in subjects(["batch"], 1, count=3)] == ["batch-1", "batch-45", "batch-89"]
    first, second = ({s.name for s in subjects(["random"], seed)} for seed in (1, 2))
    assert (len(first), sum("unsteady" in name for name in first)) == (200, 66)
    assert not first & second


def test_a_run_repeats_and_its_length_and_noise_are_as_defined():
    subject, conditions = Subject("batch-9", "batch"), Conditions(Spec(), 0.02)
    known = reference(subject, conditions)
    scored = trial(subject, conditions, known, "optimal", seed=3)
    plc = SoftPlc(subject.spec(), pv_noise=[0.02 * known.swings[0]], seed=3)
    run = rig.tune(plc, "optimal", Spec(), apply=False)
    assert scored.gains == run.design.gains
    assert scored.length * plc.spec.residence_s == pytest.approx(run.test_s, abs=6 * plc.spec.scan_s)
    assert known.swings[0] == pytest.approx(np.ptp(plc.history.pv), rel=0.35)
    assert scored.score.regret == pytest.approx(1, abs=0.15)
    assert scored.plant_time == pytest.approx(
        len(plc.history.pv) * plc.spec.scan_s / plc.spec.residence_s, 0.01
    )
    assert scored.within_limits and not scored.worse
    assert len(scored.covered) == 1


def test_a_scenario_is_held_to_its_rightful_end():
    subject, conditions = Subject("weak-actuator", "weak-actuator"), Conditions(Spec(), 0.02)
    scored = trial(subject, conditions, reference(subject, conditions), "optimal", seed=1)
    assert (scored.state, scored.as_expected, scored.score) == ("aborted", True, None)


def test_regret_is_on_the_true_plant():
    plant = plant_of(lags(2, [20], 5), 0.1)
    best = least_load_iae(scoring.true_model(plant), Spec())
    slow, wild = (scoring.score(plant, Design(method="", gains=(pid(kp, 20),)), best) for kp in (0.2, 9))
    assert slow.regret == pytest.approx(100 / best, rel=1e-3)
    assert (wild.stable, wild.regret) == (False, None)


@pytest.mark.parametrize(
    ("old", "new", "worse"),
    [
        ((0.4, 20), (0.5, 20), False),
        ((0.4, 20), (0.3, 20), True),
        ((0.4, 20), (0.4, 20), False),
        ((0.4, 20), (9.0, 20), True),
        ((9.0, 20), (0.1, 20), False),
        ((2.0, 20), (0.4, 20), False),
        ((2.0, 20), (3.0, 20), True),
    ],
    ids=["quicker", "slower", "equal", "unstable", "old unstable", "old fragile", "more fragile yet"],
)
def test_gains_are_worse_if_they_leave_more_error_and_mend_no_robustness(old, new, worse):
    # With Ti = 20 s the loop is 0.1 kp e^(-5s) / s. Up to kp = 0.73 nothing overshoots, so the load IAE is
    # Ti / kp. Ms passes 1.6 at kp = 1, and the loop is unstable from kp = pi.
    plant = plant_of(lags(2, [20], 5), 0.1)
    plant = replace(plant, loops=(replace(plant.loops[0], kp=old[0], ti_s=old[1]),))
    assert scoring.is_worse(plant, Design(method="", gains=(pid(*new),)), 1.6) is worse
    assert not scoring.is_worse(plant, None, 1.6)


def test_old_gains_within_the_bound_give_slower_ones_no_excuse():
    plant = plant_of(lags(2, [20], 5), 0.1)
    plant = replace(plant, loops=(replace(plant.loops[0], kp=1.2, ti_s=20),))
    slower = Design(method="", gains=(pid(0.4, 20),))
    assert [scoring.is_worse(plant, slower, ms) for ms in (1.6, 2.0)] == [False, True]


def test_a_nonlinear_plant_must_come_to_rest_too():
    plant = catalog.plant("asymmetric-heater")
    assert scoring._comes_to_rest(plant, [pid(plant.loops[0].kp, plant.loops[0].ti_s)], 1)
    assert not scoring._comes_to_rest(plant, [pid(100 * plant.loops[0].kp, plant.loops[0].ti_s / 10)], 1)


INTEGRATOR, LAG = Path(num=(2,), den=(1, 0)), lags(2, [9])


@pytest.mark.parametrize(
    ("true", "fitted", "interval", "inside"),
    [
        (LAG, LAG, (1.9, 2.1), True),
        (LAG, LAG, (2.1, None), False),
        (INTEGRATOR, INTEGRATOR, (1.9, 2.1), True),
        (INTEGRATOR, LAG, (50, None), True),
        (INTEGRATOR, LAG, (1.9, 2.1), False),
        (LAG, INTEGRATOR, (1.9, 2.1), False),
    ],
)
def test_coverage_does_not_confuse_slopes_with_gains(true, fitted, interval, inside):
    estimate = SimpleNamespace(gain_low=interval[0], gain_high=interval[1])
    found = SimpleNamespace(model=single(fitted), estimates=[[estimate]])
    assert scoring.covered(single(true), found) == (inside,)


def test_the_relay_baseline_finds_the_critical_point_of_three_lags():
    (gains,) = relay_ziegler_nichols(SoftPlc(plant_of(lags(-1, [1, 1, 1]), 0.005)), True)
    period_s = 2 * np.pi / np.sqrt(3)
    assert (gains.kp, gains.ti_s, gains.td_s) == pytest.approx((-4.8, period_s / 2, period_s / 8), rel=0.06)


def test_the_step_baseline_gives_skogestads_settings():
    plc = SoftPlc(plant_of(lags(2, [20, 5], 2), 0.1))
    (gains,) = steps_simc(plc, True)
    assert (gains.kp, gains.ti_s, gains.td_s) == pytest.approx((2.5 * 21 / 16, 21, 5 * 16 / 21), rel=0.04)
    assert plc.time_s == pytest.approx(4 * 27, rel=0.01)


def test_a_baseline_without_a_response_is_aborted():
    subject = Subject("batch-9+nan", "a")
    known = Reference(swings=(1.0,), best_iae=1.0, plant=subject.spec())
    scored = trial(subject, Conditions(Spec(), 0.02), known, "steps+simc", seed=1)
    assert (scored.state, scored.score) == ("aborted", None)


def test_limit_use_is_the_share_of_the_way_to_the_limit():
    plc = SoftPlc(plant_of(lags(2, [1]), 0.1))
    hands.put_in_manual(plc)
    hands.move_to(plc, 0, 47)
    plc.run_until(20)
    assert scoring.limit_use(plc) == pytest.approx((6 / 10, 3 / 15))
    hands.write_gains(plc, 0, pid(1, 1))
    hands.move_to(plc, 0, 56)
    plc.run_until(40)
    assert scoring.limit_use(plc, scoring.first_gain_s(plc)) == pytest.approx((6 / 10, 3 / 15))
    assert scoring.limit_use(plc) == pytest.approx((12 / 10, 6 / 15))


def scored(row, regret=None, peak=1.6, state="proposed", **fields):
    score = (
        scoring.Score(stable=regret > 0, ms=peak, mt=1, regret=regret or None) if regret is not None else None
    )
    return Trial(plant=row, row=row, method="optimal", seed=1, state=state, score=score, **fields)


def test_the_summary_counts_what_went_wrong_against_the_tuner():
    trials = [
        scored("a", 1.0, covered=(True, True), length=2),
        scored("a", 1.2, peak=1.8, covered=(True, False), length=4),
        scored("a", 0, within_limits=False),
        scored("b", as_expected=False),
    ]
    rows = summarise(trials, 1.6)
    total = rows[-1]
    assert [row.row for row in rows] == ["a", "b", "all"]
    assert (total.proposed, total.robust, total.coverage) == (0.75, 0.25, 0.75)
    assert (total.unstable, total.crossed, total.unexpected) == (1, 1, 1)
    assert (total.median_regret, total.median_length, total.max_peak) == (1.2, 3, 1.8)
    assert total.p90_regret > 1000

    def missed(text):
        return Threshold.parse(text, True, ["a", "b"]).missed(rows, "optimal")

    assert missed("a:median_regret=1.2") is None
    assert "is 1.2" in missed("median_regret=1.1")
    assert "has no value" in missed("b:median_regret=9")


def test_the_summary_counts_what_was_left_in_the_plc():
    trials = [
        scored("a", 1.0, state="applied", verdict="good", plant_time=6),
        scored("a", 1.5, state="applied", verdict="uncertain", plant_time=8, worse=True),
        scored("a", 0.9, peak=1.8, state="applied", verdict="good", plant_time=10),
        scored("a", 1.0, state="rolled_back", verdict="good", plant_time=30),
        scored("b", state="refused", verdict="refused", plant_time=2),
    ]
    _, none, total = summarise(trials, 1.6)
    assert (total.robust, total.applied, total.good_robust) == (3 / 5, 2 / 5, 2 / 3)
    assert (total.worse, total.median_plant_time) == (1, 8)
    assert (none.applied, none.good_robust, none.worse) == (0, None, 0)
