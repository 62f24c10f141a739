import numpy as np
import pytest

from hil_tuner.experiments.base import Sample
from hil_tuner.experiments.baseline import Listener, Regulated
from hil_tuner.experiments.headroom import Headroom
from hil_tuner.experiments.swings import Swings
from hil_tuner.gains import Gains

LOOP = Regulated(50.0, Gains(kp=1.0, ki=0.01), (40.0, 60.0), (30.0, 70.0))


def listen(pv, mv=lambda k: 50.0, loop=LOOP):
    """The samples that it took, and the baseline. The integral time is 100 samples."""
    listener, jitter = Listener(1.0, 10_000.0, [loop]), 0.05 * np.random.default_rng(0).standard_normal(2000)
    heard = next(
        k for k in range(2000) if listener.add(Sample(k, (pv(k) + jitter[k],), (mv(k) - jitter[k],)))
    )
    return heard + 1, listener.baselines()[0]


def test_a_quiet_loop_is_heard_for_its_integral_time():
    heard, baseline = listen(lambda k: 50.0)
    assert (heard, baseline.wander, baseline.held) == (100, 0, True)


def test_a_pv_that_wanders_about_its_set_point_is_heard_twice_as_long():
    heard, baseline = listen(lambda k: 50 + 0.7 * np.sin(k * np.pi / 100))
    assert (heard, baseline.pv, baseline.drift, baseline.held) == (200, 50, 0, True)
    assert baseline.wander > 0
    assert baseline.unrest == pytest.approx(0.7 / 2**0.5, rel=0.1)


def test_under_tight_gains_the_wander_shows_in_the_mv():
    assert listen(lambda k: 50.0, lambda k: 50 + 2 * np.sin(k / 30))[1].wander > 0


def test_a_pv_far_from_its_set_point_is_not_held():
    heard, baseline = listen(lambda k: 55.0)
    assert (heard, baseline.held) == (1000, False)
    assert baseline.pv == pytest.approx(55, abs=0.1)


def test_a_pid_without_integral_action_proves_no_sign():
    proportional = Regulated(52.0, Gains(kp=1.0, ki=0.0), LOOP.pv_limits, LOOP.mv_limits)
    _, baseline = listen(lambda k: 50.0, loop=proportional)
    assert (baseline.wander, baseline.held) == (0, False)


@pytest.mark.parametrize("output", [0.0, 3.0, -6.0, 9.5])
def test_the_pid_and_the_relay_together_stay_within_the_room(output):
    headroom = Headroom(10.0, 10.0)
    for second in range(3):
        headroom.watch(second, output, 100.0)
    down, up = headroom.offsets
    assert output + up <= max(8.5, output)
    assert output - down >= -8.5
    assert headroom.restraint == {0.0: 1, 3.0: 1, -6.0: 0.625, 9.5: 0}[output]


def test_a_relay_may_grow_only_as_far_as_its_swings_allow():
    def ceiling(furthest):
        swings = Swings(unrest=0.02)
        swings.watch(furthest)
        return swings.ceilings(1.0, np.array([2.0, 0.0]), 10.0)

    assert ceiling(0.3) == pytest.approx((4.0, np.inf))
    assert ceiling(0.8)[0] == pytest.approx(1.5)
    assert ceiling(0.0)[0] == pytest.approx(6.0)
