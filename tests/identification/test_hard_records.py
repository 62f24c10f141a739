from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from hil_tuner.identification import identify
from tests.support.records import lags, moves, plus, record_of, respond, response_error

OVEN = lags(1.5, 40, 8, delay_s=5)
TIME_S = np.arange(600.0)


def oven(**options):
    return record_of(((OVEN,),), **options)


def noise(seed=1):
    return np.random.default_rng(seed).standard_normal(len(TIME_S))


def begun_late(record):
    return replace(record, time_s=TIME_S[45:], mv_time_s=TIME_S[45:], pv=record.pv[45:], mv=record.mv[45:])


def uneven_with_a_gap(record):
    kept = (noise() > -0.5) & ~((TIME_S > 200) & (TIME_S < 260))
    return replace(record, time_s=TIME_S[kept], pv=record.pv[kept])


TROUBLES = {
    "unsteady start": (begun_late, ""),
    "drift": (lambda r: plus(r, TIME_S / 200), ""),
    "load": (lambda r: plus(r, respond(OVEN, 2.0 * (TIME_S > 300))), "A load seems to have struck"),
    "coloured noise": (lambda r: plus(r, lfilter([0.08], [1, -0.8], noise())), ""),
    "spikes": (lambda r: plus(r, 15.0 * (noise() > 2.2)), "has spikes"),
    "uneven with a gap": (uneven_with_a_gap, ""),
    "missing values": (lambda r: plus(r, np.where(noise() > 1, np.nan, 0)), ""),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_the_model_survives(trouble):
    change, warning = TROUBLES[trouble]
    found = identify(change(oven()))
    assert response_error(found.model.paths[0][0], OVEN) < 0.1
    assert found.verdict.grade == "good"
    assert warning in " ".join(found.warnings)


def test_writes_that_landed_late_are_not_taken_for_a_load():
    record = oven(noise=0.005)
    rows = np.append(0, np.flatnonzero(np.diff(record.mv[:, 0])) + 1)
    times_s = TIME_S[rows] - 2.0 * np.isin(np.arange(len(rows)), (3, 8, 9))
    found = identify(replace(record, mv_time_s=times_s, mv=record.mv[rows]))
    assert response_error(found.model.paths[0][0], OVEN) < 0.02
    assert found.linear
    assert not found.warnings


def test_a_coarse_sensor_gives_the_dead_time_and_counts_as_noise():
    slow = lags(1.0, 180, 20, delay_s=9)
    record = record_of(((slow,),), samples=2000, noise=0.0, hold=(80, 200))
    found = identify(replace(record, pv=np.round(record.pv * 2) / 2))
    assert response_error(found.model.paths[0][0], slow) < 0.03
    assert found.model.paths[0][0].delay_s == pytest.approx(9, abs=2)
    assert found.model.pv_noise[0] == pytest.approx(0.5 / 12**0.5, rel=0.1)
    assert not found.warnings


def test_a_pv_that_only_flips_between_neighbouring_readings_is_refused():
    record = oven(noise=0.0)
    found = identify(replace(record, pv=np.sign(record.pv - record.pv.mean())))
    assert (found.verdict.grade, found.verdict.reason) == (
        "refused",
        "The PV of loop 1 shows only 2 different readings.",
    )


def test_backlash_is_reported_and_the_model_is_of_the_plant_behind_it():
    def backlash(mv):
        stem = [0.0]
        for level in mv:
            stem.append(np.clip(stem[-1], level - 1, level + 1))
        return np.array(stem[1:])

    found = identify(oven(actuator=backlash, noise=0.003))
    assert "stiction or backlash of about 2" in found.warnings[0]
    assert response_error(found.model.paths[0][0], OVEN) < 0.1
    assert not found.linear


def test_the_variants_of_an_uneven_actuator_have_both_gains():
    found = identify(oven(actuator=lambda mv: np.where(mv > 0, 2 * mv, mv), noise=0.005))
    gains = [paths[0][0].gain for paths in found.model.variants]
    assert "strongly nonlinear" in found.warnings[0]
    assert (min(gains), max(gains)) == pytest.approx((1.5, 3.0), rel=0.15)


def test_a_heater_that_cools_slowly_is_reported():
    mv, state = moves(600, np.random.default_rng(0)), [0.0]
    for level in mv[:-1]:
        state.append(state[-1] + (level - state[-1]) / (25 if level > state[-1] else 100))
    pv = respond(lags(1, 6, delay_s=4), np.array(state)) + 0.02 * noise()
    found = identify(replace(oven(), pv=pv[:, None], mv=mv[:, None]))
    ratio = float(found.warnings[0].split("acts ")[1].split()[0])
    assert ratio == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_slow_wander_does_not_take_the_gain_of_a_step_record_with_it(seed):
    mv = 10.0 * ((TIME_S > 15) & (TIME_S < 380))
    wander = lfilter([1], [1, -0.97], noise(seed))
    pv = respond(lags(2, 120, delay_s=6), mv) + 0.35 * wander / wander.std() + 0.03 * noise(9)
    estimate = identify(replace(oven(), pv=pv[:, None], mv=mv[:, None])).estimates[0][0]
    assert estimate.gain == pytest.approx(2, rel=0.1)
    assert estimate.gain_low < 2 < estimate.gain_high


def test_a_log_that_begins_as_the_rig_is_switched_on():
    mv = 6 + moves(600, np.random.default_rng(0))
    pv = 20 + respond(OVEN, mv) + 0.05 * noise()
    found = identify(replace(oven(), pv=pv[:, None], mv=mv[:, None]))
    assert response_error(found.model.paths[0][0], OVEN) < 0.03


def test_a_pv_that_follows_within_the_row_keeps_its_gain():
    mv = moves(600, np.random.default_rng(0))
    found = identify(replace(oven(), pv=(2 * mv + 0.05 * noise())[:, None], mv=50 + mv[:, None]))
    assert found.model.paths[0][0].gain == pytest.approx(2, rel=0.02)
    assert "within one row" in found.warnings[0]


def test_a_relay_that_switches_on_pure_noise_is_refused():
    pv = np.random.default_rng(3).standard_normal(9000)
    time_s, mv = np.arange(len(pv), dtype=float), [1.0]
    for value in pv[1:]:
        mv.append(-np.sign(value) if abs(value) > 2.5 else mv[-1])
    record = replace(oven(), time_s=time_s, mv_time_s=time_s, pv=pv[:, None], mv=np.array(mv)[:, None])
    assert identify(record).verdict.grade == "refused"
