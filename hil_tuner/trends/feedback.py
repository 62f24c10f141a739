"""What a log shows of the PID that was at work in one loop: whether it held the loop, and its sign."""

from dataclasses import dataclass

import numpy as np

from hil_tuner.gains import Gains
from hil_tuner.values import Floats

FEWEST_MOVES = 20
"""An MV that changes less often than this was moved by hand."""
CLEAR_ERRORS = 4.0
"""A coefficient has a clear sign from this many standard errors."""
LEAST_EXPLAINED = 0.75
"""The share of the MV's changes, in variance, that a PID's law must explain. In manual, it explains half of
random moves on a plant that settles within a row."""
LAGS = 3
"""Of the error's change. They take up a derivative, and an MV that is logged a row late."""
SETTLED_SHARE = 0.4
"""The largest typical error, over the peak error. Noise gives 0.25, a drift 0.75, and a steady cycle 0.7."""
MOST_SATURATED = 0.25
"""The share of the log's second half for which an MV may stand at its highest or lowest value."""
GAP_STEPS = 5
"""Over a gap of this many usual steps, the error's integral is unknown."""


@dataclass(frozen=True)
class Feedback:
    gains: Gains | None = None
    """The old gains, where the user gave them."""
    sign: int = 0
    """That of the PID by the data, if the PV stayed with a logged set point and the sign is clear."""
    in_auto: bool = False
    held: bool = False
    """Whether the loop was in auto, and neither ran away nor cycled."""

    @property
    def direction(self) -> int:
        """0 where the two sources disagree: a wrong direction would force a wrong model."""
        return 0 if self.disputed else self._stated_sign or self.sign

    @property
    def disputed(self) -> bool:
        return self._stated_sign * self.sign < 0

    @property
    def _stated_sign(self) -> int:
        return int(np.sign(self.gains.ki or self.gains.kp)) if self.gains else 0


def read_feedback(
    time_s: Floats, mv: Floats, pv: Floats, setpoint: Floats | None, gains: Gains | None
) -> Feedback:
    """The signals are those of one loop, at the times at which its PV is known."""
    moves = np.diff(mv)
    if np.count_nonzero(moves) < FEWEST_MOVES:
        return Feedback(gains)
    saturated = (mv == mv.min()) | (mv == mv.max())
    if setpoint is None:
        # The MV's changes stand in for the error: they die out, cycle or grow as it does.
        free = np.mean(saturated[len(mv) // 2 :]) < MOST_SATURATED
        return Feedback(gains, 0, True, bool(free) and _dies_out(moves, 0.0))
    held = _dies_out(setpoint - pv, float(np.ptp(setpoint)))
    steps_s = np.diff(time_s)
    acting = (moves != 0) & ~saturated[1:] & ~saturated[:-1] & (steps_s < GAP_STEPS * np.median(steps_s))
    sign = _pid_sign(steps_s, moves, setpoint - pv, np.diff(setpoint), acting) if held else 0
    return Feedback(gains, sign, True, held)


def _dies_out(error: Floats, setpoint_move: float) -> bool:
    """Whether it is mostly well under its peak in the second half, and has not grown by the end."""
    size, half = np.abs(error), len(error) // 2
    peak = max(float(np.quantile(size, 0.995)), setpoint_move)
    earlier = max(2 * float(np.quantile(size[:half], 0.9)), setpoint_move)
    return bool(np.median(size[half:]) < SETTLED_SHARE * peak and np.median(size[-half // 5 :]) <= earlier)


def _pid_sign(
    steps_s: Floats, moves: Floats, error: Floats, setpoint_moves: Floats, acting: np.ndarray
) -> int:
    """From `du = ki e dt + kp de`, by least squares. The set point's own terms allow for its weight.

    Both terms must be clear and agree, since a plant in manual also ties `du` to each, with opposite signs.
    """
    rows = np.flatnonzero(acting[LAGS:]) + LAGS
    if len(rows) < FEWEST_MOVES:
        return 0
    lagged = [signal[rows - lag] for signal in (np.diff(error), setpoint_moves) for lag in range(LAGS)]
    terms = np.column_stack([(steps_s * (error[1:] + error[:-1]) / 2)[rows], *lagged])
    scales = np.linalg.norm(terms, axis=0)
    scales[scales == 0] = 1.0
    scaled = terms / scales
    inverse = np.linalg.pinv(scaled.T @ scaled, 1e-12, hermitian=True)
    found = inverse @ (scaled.T @ moves[rows])
    misses, mean_square = moves[rows] - scaled @ found, np.mean(moves[rows] ** 2)
    if np.mean(misses**2) > (1 - LEAST_EXPLAINED) * mean_square:
        return 0
    # Each row's miss as if it had been left out (the jackknife), so that no single row can decide, such as
    # the first after an outage. The floor keeps rounding errors from passing for a term.
    influence = scaled @ inverse
    leverage = np.sum(influence * scaled, axis=1)
    variances = np.maximum((misses / np.maximum(1 - leverage, 1e-6)) ** 2, 1e-8 * mean_square)
    covariance = (influence.T * variances) @ influence

    def clear_sign(chosen: slice) -> int:
        weights = np.zeros(len(scales))
        weights[chosen] = 1 / scales[chosen]
        value, variance = weights @ found, weights @ covariance @ weights
        return int(np.sign(value)) if value**2 > CLEAR_ERRORS**2 * variance else 0

    integral, proportional = clear_sign(slice(0, 1)), clear_sign(slice(1, 1 + LAGS))
    return integral if proportional == integral else 0
