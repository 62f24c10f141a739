"""The guards on made-up signals: each must trip on its fault, and on nothing healthy."""

import numpy as np
import pytest

from hil_tuner.runner.sampling.guards import FrozenGuard, LimitGuard, OutputGuard
from hil_tuner.sites import parse_site
from tests.support.sites import changed, tables

LOOP = parse_site(tables()).loops[0]
"""With pv_limits [160, 200] and mv_limits [20, 80]."""
COUNT = 1500
SWING = 180 + 12 * np.sin(np.arange(COUNT) / 30)


def noise(size, seed=0, count=COUNT):
    return np.random.default_rng(seed).normal(0, size, count)


def first_trip(troubles):
    return next(((k, trouble) for k, trouble in enumerate(troubles) if trouble), None)


def limit_trip(pvs, sigma=0.3, armed=True):
    guard = LimitGuard(LOOP, 1)
    if armed:
        guard.arm(180, sigma)
    return first_trip(map(guard.check, map(float, pvs)))


def frozen_trip(pvs, loop=LOOP, pushed=True):
    guard = FrozenGuard(loop)
    return first_trip(guard.check(0.1 * k, float(pv), pushed) for k, pv in enumerate(pvs))


@pytest.mark.parametrize("level", [230, 150, 200.5])
def test_a_pv_that_leaps_out_and_stays_trips_on_its_second_sample(level):
    at, trouble = limit_trip([*(180 + noise(0.8, count=300)), *[level] * 5], 0.8)
    assert at == 301
    assert "outside pv_limits [160, 200]" in trouble


@pytest.mark.parametrize("slope", [0.05, -0.3, 1.0])
def test_a_crossing_is_seen_before_it_happens(slope):
    pvs = 180 + slope * np.arange(COUNT) + noise(0.1)
    at, trouble = limit_trip(pvs, 0.1)
    assert "about to cross" in trouble
    assert 15 < abs(pvs[at] - 180) < 20


def test_a_creeping_pv_trips_at_the_limit_even_unarmed():
    assert limit_trip(199.05 + 0.1 * np.arange(30), armed=False)[0] == 11


@pytest.mark.parametrize("repeats", [1, 3])
def test_spikes_trip_nothing_however_long_the_plc_shows_them(repeats):
    pvs = SWING + noise(0.3)
    pvs[50::97] += 40
    pvs[440:442] -= 50
    assert limit_trip(np.repeat(pvs, repeats)) is None


def test_a_pv_that_levels_off_near_its_limit_is_let_be():
    assert limit_trip(180 + 17.5 * (1 - np.exp(-np.arange(COUNT) / 60)) + noise(0.2), 0.2) is None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("pushed", [False, True])
@pytest.mark.parametrize(("repeats", "step"), [(1, 1e-6), (3, 1e-6), (1, 0.1)])
def test_a_noisy_pv_that_stops_is_frozen_within_30_samples(repeats, step, pushed, seed):
    alive = np.repeat(np.round((180 + noise(0.4, seed, 200)) / step) * step, repeats)
    at, trouble = frozen_trip([*alive, *[alive[-1]] * 100], pushed=pushed)
    assert 0 < at - len(alive) <= 30
    assert "frozen" in trouble


def on_change(pvs, band):
    shown = [pvs[0]]
    for pv in pvs:
        shown.append(pv if abs(pv - shown[-1]) > band else shown[-1])
    return shown


@pytest.mark.parametrize("seed", range(5))
def test_coarse_and_quiet_sensors_are_not_dead(seed):
    # At first the PV flickers between two steps, and later it rests in the middle of one.
    resting = np.concatenate([np.full(200, 180.5), np.full(400, 181.0)]) + noise(0.05, seed, 600)
    assert frozen_trip(np.round(resting), pushed=False) is None
    assert frozen_trip(np.round((SWING + noise(0.1, seed)) / 2) * 2) is None
    assert frozen_trip(on_change(SWING + noise(0.2, seed), 1.5)) is None
    assert frozen_trip([180.0] * 500, pushed=False) is None


def test_a_coarse_sensor_that_stops_following_the_relay_is_dead():
    alive = np.round(SWING[:400])
    assert 400 < frozen_trip([*alive, *[alive[-1]] * 400])[0] < 700


def test_stale_s_overrules_the_guess():
    loop = parse_site(changed(tables(), {"loops.0.stale_s": 5.05})).loops[0]
    assert frozen_trip([180.0] * 100, loop)[0] == 51
    assert frozen_trip([*(180 + noise(1, count=100)), *[180.0] * 50], loop) is None


@pytest.mark.parametrize(
    ("mvs", "at"),
    [
        ([50, 100, 100], 2),
        ([50, 100, 0, 50, 50], None),
        ([81, 79, 81, 79, 79, 81, 79, 79], None),
        ([81] * 8, 4),
        ([100, 0] * 4, 4),
    ],
)
def test_new_gains_may_touch_an_output_limit_but_not_stay_past_it(mvs, at):
    guard = OutputGuard(LOOP)
    assert first_trip(guard.trips(mv, 1) for mv in mvs) == (at and (at, True))
