"""What moves a PV beside its MVs, as a random process: loads that wander, drift, and the sensor's noise.

It is white noise through two lags and a zero, plus the sensor's white noise (Box and Jenkins 1970). Least
squares on the errors of predicting each sample from those before it is then the likelihood, with or without
feedback (Ljung 1999). Time is counted in samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs
from scipy.signal import lfilter

from hil_tuner.values import Floats

NO_LAG = 1e-3
"""A pole that is gone within a sample."""


@dataclass(frozen=True)
class Disturbance:
    """White noise through `(1 - zero q) / ((1 - slow q) (1 - fast q))`, where `q` delays by one sample."""

    variance: float = 0.0
    """Of that white noise, over the sensor's."""
    slow: float = NO_LAG
    fast: float = NO_LAG
    zero: float = NO_LAG


class Predictor:
    """Turns signals into their prediction errors, exactly: from the first sample on, and across gaps.

    Two differences remove the lags and leave a banded covariance, whose Cholesky factor does the rest
    (Ansley 1979).
    """

    def __init__(self, disturbance: Disturbance, time: Floats) -> None:
        self.disturbance = disturbance
        self.log_determinant = 0.0
        if not disturbance.variance:
            return
        steps = np.diff(time)
        steps = np.maximum(np.round(steps / np.median(steps[steps > 0])).astype(int), 1)
        self._first, self._second, band = _differences(disturbance, steps)
        self._factor = dpbtrf(band, lower=1)[0]
        self.log_determinant = 2 * float(np.log(self._factor[0]).sum())

    def errors(self, rows: Floats) -> Floats:
        """Each in units in which the sensor's noise keeps its size."""
        if not (self.disturbance.variance and rows.size):
            return rows
        differences = np.array(rows, dtype=float, ndmin=2)
        flat = rows.reshape(differences.shape)
        differences[:, 1:] += self._first[1:] * flat[:, :-1]
        differences[:, 2:] += self._second[2:] * flat[:, :-2]
        return np.asarray(dtbtrs(self._factor, differences.T, "L", overwrite_b=1)[0].T).reshape(rows.shape)


def _differences(process: Disturbance, steps: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """Each sample's weights of the two before it, and the lower band of the covariance that results.

    The state is `x1 <- fast x1 + (fast - zero) w` and `x2 <- slow x2 + x1 + w`, and `x2` is the output.
    """
    slow, fast, drive = process.slow, process.fast, process.fast - process.zero
    decay = fast ** np.arange(steps.max())
    coupling = lfilter([1.0], [1.0, -slow], decay)
    x1, x2 = drive * decay, slow ** np.arange(len(decay)) + drive * np.append(0.0, coupling[:-1])
    at_start = [drive**2 / (1 - fast**2)]
    at_start.append((fast * at_start[0] + drive) / (1 - fast * slow))
    at_start.append((2 * slow * at_start[1] + at_start[0] + 1) / (1 - slow**2))
    # What the noise adds to the state's covariance between one sample and the next.
    q11, q12, q22 = (
        process.variance * np.append(start, np.cumsum(product)[steps - 1])
        for start, product in zip(at_start, (x1 * x1, x1 * x2, x2 * x2), strict=True)
    )
    kept, g = np.append(0.0, slow**steps), coupling[steps - 1]
    c = np.append(0.0, g[1:] * fast * decay[steps[:-1] - 1] / (g[:-1] + 1e-300))
    first, second = -kept - np.append(0.0, c), np.append(0.0, c * kept[:-1])
    band = np.zeros((3, len(kept)), order="F")
    band[0] = q22 + 1 + first**2 + second**2
    band[0, 1:] += g * g * q11[:-1] - 2 * g * c * q12[:-1] + c * c * q22[:-1]
    band[1, :-1] = g * q12[:-1] - c * q22[:-1] + first[1:] + second[1:] * first[:-1]
    band[2, :-2] = second[2:]
    return first, second, band
