"""Loads that wander, against long simulations and closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from simulators.catalog import model_plant, plant
from simulators.errors import SimulatorError
from simulators.faults import Fault, Kind, parse_fault
from simulators.loop_spec import LoopSpec
from simulators.plants import wander
from simulators.plants.scenarios import wandering
from simulators.plants.transfer import lags
from simulators.plc import SoftPlc

SCANS = 40_000
DELAY = {"num": [1], "den": [1], "delay_s": 10}
ABSENT = {"num": [0], "den": [1]}


def delays(loops=1):
    """In manual, so that each PV is its load. The residence time is ten scans."""
    paths = [[DELAY if i == j else ABSENT for j in range(loops)] for i in range(loops)]
    spec = model_plant("delays", {"sample_s": 1, "paths": paths})
    return replace(spec, loops=tuple(replace(loop, auto=False) for loop in spec.loops))


def simulated(spec, scans=SCANS, **options):
    plc = SoftPlc(spec, **options)
    plc.run_until(scans * spec.scan_s)
    return plc


def loads(spec, scans=SCANS, **options):
    return np.array(simulated(spec, scans, **options).history.pv).T - 50


def correlation(values, lag):
    return np.corrcoef(values[:-lag], values[lag:])[0, 1]


@pytest.mark.parametrize("memory", [0.5, 2])
def test_the_load_has_its_size_and_its_memory(memory):
    # The record is 2,000 memories or more, so the tolerances are about three standard errors.
    (load,) = loads(delays(), faults=[parse_fault(f"wander:size=1.5,memory={memory}")])
    lag = round(10 * memory)
    assert load.std() == pytest.approx(1.5, rel=0.05)
    assert [correlation(load, k * lag) for k in (1, 2)] == pytest.approx(np.exp([-1, -2]), abs=0.06)


def test_the_load_has_its_full_size_from_the_start():
    fault = Fault(Kind.WANDER, size=1.5, memory=100)
    first = [loads(delays(), 12, faults=[fault], seed=seed)[0, -1] for seed in range(200)]
    assert np.std(first) == pytest.approx(1.5, rel=0.15)


def test_two_loads_on_one_input_add_as_independent_ones():
    (load,) = loads(delays(), faults=[Fault(Kind.WANDER, size=1, memory=1) for _ in range(2)])
    assert load.std() == pytest.approx(math.sqrt(2), rel=0.05)
    assert correlation(load, 10) == pytest.approx(math.exp(-1), abs=0.06)


def test_each_input_has_a_load_of_its_own_which_only_the_seed_decides():
    spec = wandering(delays(2), memory=0.5)
    both = loads(spec, 10_000, seed=1)
    assert abs(np.corrcoef(both)[0, 1]) < 0.08
    np.testing.assert_array_equal(loads(spec, 100, seed=1, noise=0.1), both[:, :101])
    assert not np.allclose(loads(spec, 100, seed=2), both[:, :101])


def test_a_faster_copy_of_the_plant_wanders_alike():
    slow, fast = (loads(plant("wood-berry+wandering", scale), 500) for scale in (1, 0.001))
    np.testing.assert_allclose(fast, slow, atol=1e-4)
    assert np.abs(slow[:, 0]).max() > 0.01


def test_the_spreads_of_a_lag_are_those_of_the_closed_forms():
    gain, lag_s, memory_s, kp = 2.0, 30.0, 45.0, 1.5
    paths = ((lags(gain, [lag_s]),),)
    (pv,), (mv,) = wander.spreads(paths, [LoopSpec(auto=False)], 0.01, memory_s)
    assert (pv, mv) == pytest.approx((gain * math.sqrt(memory_s / (memory_s + lag_s)), 0), rel=1e-3)

    # With Ti equal to the lag, the MV follows the load through one lag of its own.
    _, (mv,) = wander.spreads(paths, [LoopSpec(kp=kp, ti_s=lag_s)], 0.01, memory_s)
    assert mv == pytest.approx(math.sqrt(memory_s / (memory_s + lag_s / (gain * kp))), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "memory", "scale"),
    [("reverse-acting", 0.5, 1), ("reverse-acting", 8, 3), ("runaway", 2, 1), ("random-100003", 2, 1)],
)
def test_under_the_old_gains_the_liveliest_pv_moves_by_a_twentieth_of_its_room(name, memory, scale):
    spec = wandering(plant(name), memory, scale)
    plc = simulated(spec)
    shares = np.std(plc.history.pv, axis=0) / [loop.pv_room for loop in spec.loops]
    assert shares.max() == pytest.approx(0.05 * scale, rel=0.1)
    assert plc.within_limits


def test_an_mvs_limits_are_widened_only_where_the_loads_need_the_room():
    oven = plant("reverse-acting")
    assert wandering(oven).loops == oven.loops

    spec = wandering(replace(oven, paths=((lags(-0.05, (60, 15), 10),),)).with_scan(2), memory=2)
    (loop,), mv = spec.loops, np.array(simulated(spec).history.mv)
    assert loop.mv_room == pytest.approx(6 * mv.std(), rel=0.15)
    assert loop.mv_range == loop.mv_limits and loop.mv_range[0] < 0
    assert loop.pv_limits == oven.loops[0].pv_limits


@pytest.mark.parametrize("memory", ["0", "-1", "inf", "long"])
def test_an_impossible_memory_is_refused(memory):
    with pytest.raises(SimulatorError, match="memory must be a number of residence times above 0"):
        parse_fault(f"wander:memory={memory}")


def test_the_runaway_is_held_by_its_pid_and_grows_in_manual():
    spec = plant("runaway").with_faults(Fault(Kind.LOAD, size=0.001))
    assert simulated(spec, 20 * spec.residence_s / spec.scan_s).history.pv[-1] == pytest.approx(
        [50], abs=1e-4
    )

    plc = SoftPlc(spec)
    plc.write("top.auto", 0)
    rises = []
    for time_s in (700, 800):
        plc.run_until(time_s)
        rises.append(plc.history.pv[-1][0] - 50)
    assert rises[1] / rises[0] == pytest.approx(math.e, rel=0.01)
