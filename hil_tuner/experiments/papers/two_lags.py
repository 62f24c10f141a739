"""The model `K exp(-L s) / (1 + T s)^2`, which both relay methods fit to one point of a limit cycle."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from hil_tuner.errors import NotApplicable

AGREEMENT = 1.25


@dataclass(frozen=True)
class Point:
    """A frequency response near half a turn of lag, with the plant's sign taken out."""

    omega: float
    value: complex

    @property
    def lag_rad(self) -> float:
        return math.pi - cmath.phase(-self.value)

    def delayed(self, delay_s: float) -> "Point":
        return Point(self.omega, self.value * cmath.exp(-1j * self.omega * delay_s))


@dataclass(frozen=True)
class TwoLags:
    gain: float
    """Positive: the plant's sign is kept apart."""
    lag_s: float
    delay_s: float

    @classmethod
    def through(cls, point: Point, gain: float) -> "TwoLags":
        """The model with this static gain that passes through the point."""
        if gain < abs(point.value):
            raise NotApplicable(
                "the plant responds more to the limit cycle than to a steady move, which two lags cannot do"
            )
        turn = math.sqrt(gain / abs(point.value) - 1)
        delay_s = (point.lag_rad - 2 * math.atan(turn)) / point.omega
        if delay_s <= 0:
            raise NotApplicable("two lags leave no dead time at the limit cycle, so the gain has no bound")
        return cls(gain, turn / point.omega, delay_s)

    @property
    def critical_omega(self) -> float:
        def lag_beyond_half_turn(turn: float) -> float:
            return turn + 2 * math.atan(turn * self.lag_s / self.delay_s) - math.pi

        return float(brentq(lag_beyond_half_turn, 0, math.pi + 1e-9)) / self.delay_s

    @property
    def critical_gain(self) -> float:
        return (1 + (self.lag_s * self.critical_omega) ** 2) / self.gain


def agree(measured: ArrayLike, modelled: ArrayLike) -> bool:
    """Whether what was read off a limit cycle can stand. A spike, a load or a wrong cycle shows here."""
    ratios = np.divide(measured, modelled)
    return bool(np.all((ratios > 1 / AGREEMENT) & (ratios < AGREEMENT)))
