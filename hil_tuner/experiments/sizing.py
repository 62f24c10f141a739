"""The one rule that gives a relay its height, in MV units.

The height is that at which, by the sketch, half a cycle moves no PV by more than `SWING`. The soft start
leads until the PV has answered. From then on the relay is never higher than `GROWTH` times its height at its
last switch. Beside a PID, where loads can mislead the sketch, it also keeps under the ceiling that the PVs'
measured swings give, and over `FLOOR` times both that ceiling and the PID's kick.
"""

from collections import deque
from statistics import median

import numpy as np

from hil_tuner.experiments.sketch import Sketch
from hil_tuner.identification.bank import Guess

SWING = 0.28
"""A share of the PV's room."""
GROWTH = 4.0
FLOOR = 0.5
EASED = 0.8
"""What is left of a height, or of the swing, that has proved too much."""


def effect(path: Guess, within_s: float) -> float:
    """The furthest that a unit step moves the PV within that time."""
    return float(np.abs(path.step(np.linspace(0, within_s, 6))).max()) + 1e-12


class Sizing:
    def __init__(self, kick: float) -> None:
        """`kick` is the soft start's first height."""
        self.height = 0.0
        self.boldness = 1.0
        self._kick, self._tried, self._most, self._planned_s = kick, 0.0, np.inf, 0.0
        self._wishes: deque[float] = deque(maxlen=3)

    def switched(self) -> None:
        self._tried = self.height

    def sketched(self) -> None:
        self._tried = self._tried or self.height

    def went_too_far(self) -> None:
        """A PV went further than the sketch foresaw."""
        self.boldness *= EASED

    def strained_a_pid(self) -> None:
        if self.height:
            self._most = max(EASED * self.height, FLOOR * self._kick)

    def by_own_path(self, own: Guess, half_period_s: float, daring: float) -> float:
        return SWING * self.boldness * daring / effect(own, half_period_s)

    def by_cross_path(self, cross: Guess, sketch: Sketch, half_period_s: float, daring: float) -> float:
        pulse_s = 1.5 * half_period_s or sketch.half_period_s(cross)
        return SWING * self.boldness * daring / effect(cross, cross.delay + pulse_s)

    def by_swings(self, wish: float, ceiling: float, answered: bool) -> float:
        least = max(self._kick, ceiling if answered and ceiling < np.inf else 0.0)
        return max(min(wish, ceiling), FLOOR * self.boldness * least)

    def start_at(self, wish: float, now_s: float) -> None:
        """Before the PV has answered."""
        self._wishes.append(min(wish, self._most))
        self.height, self._planned_s = self._wishes[-1], now_s

    def approach(self, wish: float, now_s: float, half_period_s: float, crowded: bool) -> None:
        """One odd sketch changes nothing, unless it asks for less while a PV is far out."""
        self._wishes.append(min(wish, self._most, GROWTH * (self._tried or self.height)))
        wish = min(self._wishes[-1], median(self._wishes)) if crowded else median(self._wishes)
        if wish > self.height:
            # Quickly from afar and slowly at the end, so that each height shows its effect before the next.
            share = min((now_s - self._planned_s) / half_period_s, 0.6) / (1 + 2 * crowded)
            wish = self.height * min(wish / self.height, 8.0) ** share
        self.height, self._planned_s = wish, now_s
