"""The predictor against the dense Cholesky factor of a covariance that is summed from an impulse response."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import cholesky, solve_triangular
from scipy.signal import lfilter

from hil_tuner.identification.disturbance import NO_LAG, Disturbance, Predictor

IMPULSE_SAMPLES = 30_000
"""By then the square of the slowest response has fallen to 1e-20 of its peak."""
ROOTS = st.floats(NO_LAG, 0.999) | st.sampled_from([NO_LAG, 0.9, 0.99, 0.999])
PROCESSES = st.builds(Disturbance, st.floats(-6, 3).map(lambda power: 10**power), ROOTS, ROOTS, ROOTS)
EVEN = st.integers(2, 60).map(np.arange)


@st.composite
def with_gaps(draw):
    """The numbers of the samples that are left. Most steps stay single, since the usual step is the unit."""
    gaps = draw(st.lists(st.integers(2, 5) | st.integers(2, 400), min_size=1, max_size=8))
    steps = draw(st.permutations(gaps + [1] * draw(st.integers(len(gaps) + 1, 30))))
    return np.cumsum([0, *steps])


def coloured(process, white):
    return lfilter([1, -process.zero], np.poly([process.slow, process.fast]), white)


def covariance(process, samples):
    impulse = coloured(process, np.eye(1, IMPULSE_SAMPLES)[0])
    lags, places = np.unique(np.abs(np.subtract.outer(samples, samples)).ravel(), return_inverse=True)
    sums = np.array([impulse[lag:] @ impulse[: IMPULSE_SAMPLES - lag] for lag in lags])
    return process.variance * sums[places].reshape(len(samples), -1) + np.eye(len(samples))


def assert_as_dense(process, samples, time):
    dense = covariance(process, samples)
    factor = cholesky(dense, lower=True)
    rows = np.random.default_rng(0).normal(size=(3, len(samples)))
    predictor = Predictor(process, time)
    # Rounding: two poles near 1 cost the banded factor 2e-9 across long gaps, and the dense one loses as many
    # digits as the process has variance over the sensor's noise.
    tolerance = 2e-8 + 1e-13 * dense[0, 0]
    expected = solve_triangular(factor, rows.T, lower=True).T
    np.testing.assert_allclose(predictor.errors(rows), expected, rtol=0, atol=tolerance)
    assert predictor.log_determinant == pytest.approx(2 * np.log(np.diag(factor)).sum(), abs=10 * tolerance)


@given(PROCESSES, EVEN)
@example(Disturbance(1.0, 0.9, 0.9, 0.9), np.arange(20))
@example(Disturbance(1.0), np.arange(2))
def test_even_samples(process, samples):
    assert_as_dense(process, samples, samples.astype(float))


@settings(max_examples=150)
@given(PROCESSES, with_gaps())
@example(Disturbance(1.0), np.array([0, 400, 401, 402, 403, 404, 800, 1200]))
@example(Disturbance(1.0, 0.99, 0.99, 0.5), np.array([0, 1, 2, 300, 302, 303]))
def test_samples_with_gaps(process, samples):
    assert_as_dense(process, samples, samples.astype(float))


@given(PROCESSES, with_gaps(), st.floats(0.01, 100), st.floats(-1000, 1000))
def test_time_counts_in_usual_steps_from_any_origin(process, samples, step, origin):
    assert_as_dense(process, samples, origin + step * samples)


def test_jitter_in_the_times_changes_nothing():
    samples = np.delete(np.arange(50), [7, 20, 21, 22])
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, len(samples))
    assert_as_dense(Disturbance(0.5, 0.95, 0.6, 0.3), samples, samples + jitter)


def test_the_errors_of_the_process_itself_are_white_and_of_unit_size():
    process, rng, count = Disturbance(0.3, 0.98, 0.7, 0.4), np.random.default_rng(0), 20_000
    values = coloured(process, rng.normal(0, np.sqrt(process.variance), count)) + rng.normal(size=count)
    samples = np.flatnonzero(rng.random(count) < 0.8)
    errors = Predictor(process, samples.astype(float)).errors(values[samples])
    # Three standard errors.
    assert errors.std() == pytest.approx(1, abs=0.017)
    assert max(abs(np.mean(errors[lag:] * errors[:-lag])) for lag in (1, 2, 3, 10)) < 0.024


def test_one_signal_or_many_keep_their_shape_and_their_values():
    predictor = Predictor(Disturbance(2.0, 0.9, 0.5, 0.2), np.arange(10.0))
    rows = np.random.default_rng(0).normal(size=(3, 10))
    before, errors = rows.copy(), predictor.errors(rows)
    np.testing.assert_array_equal(predictor.errors(rows[1]), errors[1], strict=True)
    np.testing.assert_array_equal(predictor.errors(np.asfortranarray(rows)), errors, strict=True)
    np.testing.assert_array_equal(rows, before)
    assert predictor.errors(rows[:0]).shape == (0, 10)


def test_the_sensors_noise_alone_is_its_own_error():
    predictor, values = Predictor(Disturbance(), np.array([0.0, 1, 5])), np.array([3.0, -1, 2])
    assert (predictor.errors(values).tolist(), predictor.log_determinant) == ([3, -1, 2], 0)
