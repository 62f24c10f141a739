"""Records of a loop under feedback, from a simulation that shares nothing with the fit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import cont2discrete, lfilter

from hil_tuner.identification import identify
from hil_tuner.identification.outages import frozen, returns
from hil_tuner.identification.refit import refit
from hil_tuner.model import Model, Path
from hil_tuner.record import Record
from tests.support.records import lags, record_of, response_error

OVEN = lags(1.5, 40, 8, delay_s=5)
REACTOR = Path(num=(1.0,), den=tuple(np.polymul([100, -1], [8, 1])), delay_s=5)


def closed_loop(path, kp, ti_s, setpoints, *, load=0.0, seed=0, rest=50.0):
    """A PI at one sample a second. The load has a memory of 100 s, and this standard deviation."""
    rng = np.random.default_rng(seed)
    (num,), den, _ = cont2discrete((path.num, path.den), 1.0, "zoh")
    loads = lfilter([load * (1 - 0.99**2) ** 0.5], [1, -0.99], rng.standard_normal(len(setpoints)))
    state, integral, pipe, rows, true = np.zeros(len(den) - 1), 0.0, [0.0] * round(path.delay_s), [], 0.0
    for sp, push in zip(setpoints, loads, strict=True):
        pv = true + 0.03 * rng.standard_normal()
        integral += kp * (sp - pv) / ti_s
        rows.append((pv, kp * (sp - pv) + integral))
        pipe.append(rows[-1][1] + push)
        (true,), state = lfilter(np.append(num[1:], 0), den, [pipe.pop(0)], zi=state)
    time_s, (pv, mv) = np.arange(len(rows), dtype=float), np.array(rows).T
    return Record(1.0, time_s, 50 + pv[:, None], time_s, rest + mv[:, None])


def square(samples, size=3.0, hold=120):
    return size * (np.arange(samples) // hold % 2)


def test_feedback_under_a_wandering_load_does_not_bias_the_model():
    """One such record fixes the response to about 12%, so the mean of eight must be within 8%."""
    fits = [identify(closed_loop(OVEN, 1.5, 45, square(1500), load=1.0, seed=seed)) for seed in range(8)]
    omega = np.array([0.03, 0.06, 0.1, 0.2])
    ratios = [found.model.paths[0][0].response(omega) / OVEN.response(omega) for found in fits]
    assert np.abs(np.mean(ratios, axis=0) - 1).max() < 0.08
    estimates = [found.estimates[0][0] for found in fits]
    assert sum(each.gain_low < 1.5 < (each.gain_high or np.inf) for each in estimates) >= 6


@pytest.mark.parametrize("seed", range(4))
def test_routine_operation_is_never_good(seed):
    assert identify(closed_loop(OVEN, 1.5, 45, np.zeros(800), load=2.0, seed=seed)).verdict.grade != "good"


def test_a_plant_that_runs_away_is_fitted_as_one():
    found = identify(closed_loop(REACTOR, 4.0, 120, square(900, hold=150)))
    assert "unstable" in found.estimates[0][0].structure
    assert response_error(found.model.paths[0][0], REACTOR) < 0.05


def test_a_warm_up_from_an_mv_of_zero_gives_the_plant_and_not_its_controller():
    slow = lags(3, 400, 40, delay_s=10)
    found = identify(closed_loop(slow, 0.5, 400, np.full(1500, 90.0), load=0.2, rest=0.0))
    assert found.model.paths[0][0].gain == pytest.approx(3, rel=0.15)


def test_a_frozen_stretch_and_the_load_that_changed_in_it_are_left_out():
    record = closed_loop(OVEN, 1.5, 45, square(1500))
    pv, mv = record.pv.copy(), record.mv.copy()
    pv[700:], mv[700:] = pv[700:] + 12, mv[700:] - 9
    pv[500:700], mv[500:700] = pv[499], mv[499]
    found = identify(replace(record, pv=pv, mv=mv))
    assert response_error(found.model.paths[0][0], OVEN) < 0.05


def test_only_a_noisy_pv_can_be_frozen_and_only_a_jump_is_an_outage():
    noisy = np.random.default_rng(0).standard_normal(300)
    noisy[100:160] = noisy[100]
    assert np.flatnonzero(frozen(noisy)).tolist() == list(range(101, 160))
    assert not frozen(np.round(1 - np.exp(-np.arange(300) / 20), 3)).any()
    time = np.append(np.arange(100.0), np.arange(200.0, 300.0))
    assert returns(time, np.sin(time) + 10 * (time > 150)) == (200,)
    assert returns(time, np.sin(time)) == ()


def test_a_log_that_is_too_slow_for_its_plant_is_not_good():
    found = identify(record_of(((lags(2, 1.5, delay_s=1),),)))
    assert (found.verdict.grade, found.verdict.advice) == ("uncertain", "Record it faster.")


@settings(max_examples=10)
@given(
    st.lists(st.sampled_from([6.0, 15.0, 40.0]), min_size=1, max_size=3),
    st.sampled_from([-2.0, 0.5, 1.0]),
    st.sampled_from([0.0, -4.0]),
)
def test_a_refit_finds_the_gain_that_the_plant_has_now(lags_s, factor, zero_s):
    zero_s *= len(lags_s) > 1
    known, now = (lags(gain, *lags_s, delay_s=4, zero_s=zero_s) for gain in (1.5, 1.5 * factor))
    found = refit(record_of(((now,),), samples=300), Model(sample_s=1.0, paths=((known,),)))
    assert response_error(found.paths[0][0], now, (0.02, 0.05, 0.1)) < 0.05
    assert len(found.variants) == 20
