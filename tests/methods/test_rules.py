"""The methods that work from formulas, against independent answers."""

import math

import control
import numpy as np
import pytest

from hil_tuner.design.measures import measure
from hil_tuner.design.spec import Spec, Structure
from hil_tuner.design.steps import step_response
from hil_tuner.experiments.papers.two_lags import TwoLags
from hil_tuner.experiments.rehearsal import LinearProcess
from hil_tuner.methods import arx, design
from hil_tuner.methods.pid_p import margin_pid
from hil_tuner.methods.reference_models import REFERENCES
from hil_tuner.methods.ultimate import ultimate
from hil_tuner.model import Path
from hil_tuner.papers.plants import WOOD_BERRY, lags, niederlinski, single
from hil_tuner.record import Record

BOILER = single(lags(40, 6000, 60, delay_s=30), 2.0)


def peak(model, found):
    measures = measure(model, found.gains)
    return max(measures.ms, measures.mt) if measures.stable else math.inf


@pytest.mark.parametrize(("phase_deg", "gain"), [(45, 2), (60, 3), (45, 3), (60, 4)])
def test_the_margin_formulas_give_their_margins(phase_deg, gain):
    kc, ti_s, _ = margin_pid(TwoLags(2.0, 8.0, 1.0), phase_deg, gain)
    s = control.tf("s")
    loop = kc * (1 + 1 / (ti_s * s)) * 2 / (1 + 8 * s) * control.tf(*control.pade(1.0, 6))
    found_gain, found_phase_deg, *_ = control.margin(loop)
    assert (found_gain, found_phase_deg) == pytest.approx((gain, phase_deg), rel=0.1)


def test_the_ultimate_point_is_python_controls():
    path = Path(num=(-2, 3), den=(20, 24, 9, 1))
    gain, _, omega, _ = control.margin(control.tf(path.num, path.den))
    found = ultimate(single(path, 0.001), 0)
    assert (found.gain, found.period_s) == pytest.approx((gain, 2 * math.pi / omega), rel=1e-4)


def test_cohen_coon_on_one_lag_is_the_textbooks():
    (gains,) = design("cohen-coon", single(lags(2, 10, delay_s=5), 0.01), Spec()).gains
    assert (gains.kp, gains.ti_s, gains.td_s) == pytest.approx((35 / 24, 175 / 17, 5 / 3), rel=0.002)


def test_pid_p_turns_the_critical_point_to_the_weight():
    found = design("pid-p", niederlinski(0.005), Spec(options={"weight": 1.25}))
    assert found.details["critical_angle_deg"][0] == pytest.approx(math.degrees(math.atan(1.25)), abs=1)
    assert [gains.inner_q for gains in found.gains] == pytest.approx(found.details["inner_q"])


def test_pid_p_with_wider_margins_is_within_the_bound():
    plant = niederlinski(0.01)
    assert peak(plant, design("pid-p", plant, Spec(options={"gain_margin": 5, "phase_margin_deg": 72}))) < 1.6


def test_pid_p_finds_the_cycle_of_a_plant_that_starts_very_late():
    plant = single(lags(1, *[1] * 20), 0.1)
    assert peak(plant, design("pid-p", plant, Spec())) < 2.55


def test_pid_p_is_lowered_where_the_filter_would_eat_its_margins():
    found = design("pid-p", BOILER, Spec())
    assert found.details["detuning_factor"][0] > 2
    assert 2 < peak(BOILER, found) < 2.55
    assert "lowered" in found.notes[-1]


def test_simc_gives_way_to_interaction_unless_told_not_to():
    assert peak(WOOD_BERRY, design("simc", WOOD_BERRY, Spec(options={"tau_c_ratio": 1}))) > 3.5
    assert peak(WOOD_BERRY, design("simc", WOOD_BERRY, Spec())) < 2.1


@pytest.mark.parametrize("name", REFERENCES)
def test_a_plant_that_can_match_a_reference_follows_it(name):
    """The plant is made so that `K = 0.5`, `f0 = 1` and `f1 = 0.5` match exactly at `sigma = 4`."""
    reference = REFERENCES[name]
    closed = [reference.a4 * 256, reference.a3 * 64, reference.a2 * 16, 4, 1]
    plant = single(Path(num=(1,), den=tuple(0.5 * np.array(closed[:-1]) - [0, 0, 0.5, 1])), 1e-3)
    spec = Spec(
        structures=(Structure(filter_ratio=0, b_range=(0, 0)),), options={"reference": name, "sigma_s": 4}
    )
    response = step_response(plant, design("model-matching", plant, spec).gains, 0, 30)
    wanted = control.step_response(control.tf([1], np.trim_zeros(closed, "f")), response.time_s).outputs
    assert np.abs(response.pv[0] - wanted).max() < 0.01


def test_model_matching_slows_down_for_the_noise_limit():
    plant = single(lags(0.7, 150, 20), 1.0).model_copy(update={"pv_noise": (0.1,)})
    free, held = (
        measure(
            plant, design("model-matching", plant, Spec(structures=(Structure(max_mv_noise=limit),))).gains
        )
        for limit in (None, 2.0)
    )
    assert free.mv_noise[0] > 10
    assert held.mv_noise[0] <= 2.0
    assert held.ms < 1.6


def test_recursive_least_squares_ends_at_the_batch_answer():
    rng = np.random.default_rng(0)
    rows, targets = rng.normal(size=(200, 5)), rng.normal(size=200)
    assert arx.recursive_least_squares(rows, targets) == pytest.approx(
        np.linalg.lstsq(rows, targets)[0], abs=1e-6
    )


def test_an_arx_model_of_a_noisy_record_has_the_plants_response():
    rng, plant = np.random.default_rng(1), single(lags(2, 10, 3, delay_s=2), 0.1)
    mv, process = np.repeat(rng.choice([-1.0, 1.0], 127), 30), LinearProcess(plant, 0.1)
    pv = np.array([0, *(process.advance((value,))[0] for value in mv[:-1])]) + rng.normal(0, 0.02, len(mv))
    time_s, omega = 0.1 * np.arange(len(mv)), np.geomspace(0.03, 0.4, 8)
    fitted = arx.fit(Record(0.1, time_s, pv[:, None], time_s, mv[:, None]), 1.0, 2.0)
    assert fitted.response(omega) == pytest.approx(plant.response(omega), rel=0.04)
