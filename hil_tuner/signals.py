"""What a sensor's readings show of the sensor: its noise and its step."""

import numpy as np

from hil_tuner.values import Floats

TREND_SAMPLES = 40
"""What is slower than a parabola over this many samples is the plant's movement, and no noise."""


def _deviation(values: Floats) -> float:
    """The standard deviation about the median, without the spikes."""
    sizes = np.abs(values - np.median(values))
    kept = sizes[sizes <= 4 * np.quantile(sizes, 0.8)]
    return float(np.sqrt(np.mean(kept**2)))


def resolution(values: Floats) -> float:
    """The step of a sensor that reports in steps, or 0."""
    levels = np.unique(values)
    if len(levels) < 2 or len(levels) > 0.5 * len(values):
        return 0.0
    return float(np.min(np.diff(levels)))


def noise(values: Floats) -> float:
    """The standard deviation of evenly sampled values, without their trend and their spikes."""
    if len(values) < 4:
        return 0.0
    white = _deviation(np.diff(values, 2)) / np.sqrt(6)
    count = max(len(values) // TREND_SAMPLES, 1)
    width = len(values) // count
    raw, smooth = (each[: count * width].reshape(count, width).T for each in (values, despiked(values)))
    basis = np.vander(np.linspace(-1, 1, width), 3)
    around_trend = _deviation((raw - basis @ np.linalg.lstsq(basis, smooth)[0]).ravel())
    # Filtered noise is larger than its differences show, but so is a transient: hence the cap.
    return float(max(white, min(around_trend, 4 * white), resolution(values) / np.sqrt(12)))


def despiked(values: Floats) -> Floats:
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 1, mode="reflect"), 3)
    return np.asarray(np.median(windows, axis=1))
