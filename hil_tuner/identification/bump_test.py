"""A record of a few steps by hand, on a plant that is nearly, but not quite, linear.

What such a plant leaves unexplained follows the steps, and is no random process. Taken for one, it would let
a slow path and a slow disturbance trade the static gain between them. But there is no feedback here to bias a
plain least-squares fit. So that is used, and it counts as the handful of independent numbers that the record
holds.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil_tuner.identification.series import Series
from hil_tuner.identification.solver import Fit, Start
from hil_tuner.identification.spectrum import octave_powers
from hil_tuner.identification.starts import plain_fit

MOST_MOVES = 30
NEARLY_LINEAR = (0.01, 0.12)
"""The share of a PV's movement that its slow misfit takes. More than that is a disturbance."""
WIDEST_TOLERANCE = 0.1
EVIDENCE_PER_MODE = 3.5


def tolerant(series: Sequence[Series], best: Sequence[Fit]) -> list[Series] | None:
    """The series with a tolerance, if they are such a record. `best` are their fits without one."""
    if any(len(moves.time) > MOST_MOVES for moves in series[0].inputs) or all(
        fit.spectrum.white for fit in best
    ):
        return None
    plain = [plain_fit(one, Start.AT_REST) for one in series]
    if series[0].first_levels:
        # A tolerant fit could hardly tell the two starts apart, and each PV might take another.
        on = [plain_fit(one, Start.SWITCHED_ON) for one in series]
        plain = on if sum(fit.squares for fit in on) < 0.5 * sum(fit.squares for fit in plain) else plain
    misfit = max(map(_slow_misfit, plain))
    if not NEARLY_LINEAR[0] < misfit < NEARLY_LINEAR[1]:
        return None
    tolerance = min(6 * misfit, WIDEST_TOLERANCE)
    settled = (one.known_to_start(plain[0].hypothesis.start is Start.SWITCHED_ON) for one in series)
    return [replace(one, tolerance=tolerance, evidence=_evidence(one)) for one in settled]


def _slow_misfit(fit: Fit) -> float:
    powers, sizes = octave_powers(fit.errors)
    return float(np.sqrt(np.average((powers - powers[-1]) * (powers > 6 * powers[-1]), weights=sizes)))


def _evidence(series: Series) -> float:
    """From how many independent numbers it takes to describe most of the PV."""
    powers, sizes = octave_powers(series.values)
    return float(min(EVIDENCE_PER_MODE * (powers @ sizes) ** 2 / (powers**2 @ sizes), len(series.time)))
