import numpy as np
import pytest

from hil_tuner.experiments.base import Drive, Mode, Sample
from hil_tuner.experiments.baseline import Listener
from hil_tuner.experiments.switch import Switch
from hil_tuner.signals import noise, resolution


def white(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def test_the_noise_is_measured_past_a_trend_and_spikes():
    values = 0.3 * white(400) + np.linspace(0, 5, 400)
    values[::50] += 20
    assert noise(values) == pytest.approx(0.3, rel=0.25)


def test_only_a_sensor_with_steps_has_a_resolution():
    assert resolution(np.round(white(100) * 4) / 4) == 0.25
    assert resolution(white(100)) == 0


def test_the_listener_waits_for_a_moving_pv_to_settle():
    listener, jitter = Listener(1.0, 10_000.0, [None]), 0.05 * white(1000)
    heard = next(
        k for k in range(1000) if listener.add(Sample(k, (50 + 8 * np.exp(-k / 40) + jitter[k],), (30.0,)))
    )
    (baseline,) = listener.baselines()
    assert 120 < heard < 300
    assert (baseline.pv, baseline.mv, baseline.drift) == pytest.approx((50, 30, 0), abs=0.3)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_relay_switches_only_past_its_hysteresis(direction):
    drive, switch = Drive(Mode.RELAY, 7, 3, level=10, hysteresis=0.5, direction=direction), Switch(0)
    outputs = [switch.output(drive, 0, 10 + direction * error) for error in (0, 0.4, 0.6, -0.4, -0.6)]
    assert outputs == [7, 7, 3, 3, 7]


def test_the_sequence_has_the_flat_autocorrelation_of_a_maximum_length_one():
    drive, switch = Drive(Mode.SEQUENCE, high=1, low=-1, bit_s=0.1), Switch(1)
    bits = np.array([switch.output(drive, 0.1 * k, 0) for k in range(127)])
    assert {bits @ np.roll(bits, shift) for shift in range(1, 127)} == {-1}
