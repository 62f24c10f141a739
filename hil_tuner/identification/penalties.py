"""The prior: what a hypothesis pays, as chi-squared. A payment of `2 ln(n)` stands for odds of 1 to `n`."""

import numpy as np

from hil_tuner.identification.shapes import Dynamics, Poles
from hil_tuner.identification.solver import Fit, Start
from hil_tuner.identification.spectrum import SLIGHT

PATH = ZERO = 10.0
"""A new path or zero is searched for in many places, so by chance alone it explains about half of this."""
PARAMETER = 4.0
"""A parameter that is free to take any value."""
CHOICE = 0.7
"""Each lag that is only a copy of another."""
OSCILLATION = 5.0
TRANSIENT = 12.0
"""For each factor of e in the variance that an unknown start takes, where the MVs were still at first."""
RARE = 30.0
"""What no plant is expected to do unless the data leaves no doubt."""
_STARTS = {
    Start.AT_REST: 0.0,
    Start.SWITCHED_ON: PARAMETER,
    Start.OTHER_LEVEL: PARAMETER,
    Start.MOVING: 2 * PARAMETER,
}
_LATEST = {Start.AT_REST: 1.0, Start.SWITCHED_ON: 0.12, Start.OTHER_LEVEL: 0.3, Start.MOVING: 0.3}
"""The longest dead time, as a share of the record. A move before the record must not explain a late event."""
_FREE_LAGS = {Poles.LAG: 1, Poles.TWIN_LAGS: 1, Poles.TRIPLE_LAGS: 1, Poles.PAIR: 2}


def score(fit: Fit) -> float:
    """The lower, the likelier. Comparable between fits of the same values."""
    return fit.deviance + penalty(fit)


def penalty(fit: Fit) -> float:
    total = fit.prior + sum(map(_path, fit.dynamics)) + _STARTS[fit.hypothesis.start] * len(fit.dynamics)
    # A loop is expected to have its own path. A transient is cheaper to fit than a disturbance, so pays more.
    total -= PATH / 2 * (fit.path(fit.series.own) is not None)
    if fit.series.still_at_start:
        total += TRANSIENT * float(np.log1p((min(fit.transient, 1.0) / SLIGHT) ** 2))
    elif fit.hypothesis.start is Start.SWITCHED_ON:
        # Where the MVs are on the move from the first row, a warm-up is the likeliest story.
        total -= 2 * PARAMETER * len(fit.dynamics)
    if any(path.delay > _LATEST[fit.hypothesis.start] * path.points for path in fit.dynamics):
        total += len(fit.residual) * RARE
    if fit.series.tolerance:
        total += _bump_test_paths(fit)
    return total + RARE * (turns_late(fit) + opposes_pid(fit))


def _bump_test_paths(fit: Fit) -> float:
    """The tolerance already keeps out a path that is only noise, but it leaves two paths free to cancel."""
    own, total = fit.series.own, 0.0
    for term in fit.hypothesis.terms:
        total -= PATH if term.input == own else PARAMETER
    if len(fit.dynamics) == 2:
        first, second = (min(path.residence, 2 * path.points) for path in fit.dynamics)
        direct, cross = (fit.effect(source) + 1e-9 for source in (own, 1 - own))
        # Expected: like time scales, a PV that follows its own MV most, and paths that do not cancel.
        total += (np.log(first / second) / 0.6) ** 2 + PARAMETER * max(np.log(cross / direct), 0.0)
        total += PARAMETER * np.log1p(max(direct + cross - 1.5, 0.0) ** 2)
    return float(total)


def opposes_pid(fit: Fit) -> bool:
    """Whether the loop's own path has a sign that the PID which held the loop could not have held."""
    own = fit.path(fit.series.own)
    return own is not None and own[1][0] * fit.series.direction < 0


def turns_late(fit: Fit) -> bool:
    """Whether a zero turns a response round, or lets it fade, after a time that the record hardly shows.

    No test can rule that out, and to allow it would leave every sign uncertain.
    """
    paths = (fit.path(source) for source in range(len(fit.series.inputs)))
    numerators = [path[1] for path in paths if path is not None and len(path[1]) == 2]
    return any(
        abs(slope) > (0.25 if g * slope < 0 else 1) * fit.series.points * abs(g) for g, slope in numerators
    )


def _path(dynamics: Dynamics) -> float:
    shape, free = dynamics.shape, _FREE_LAGS.get(dynamics.shape.poles, 0)
    total = (
        PATH
        + PARAMETER * (free + 0.3 * shape.tied)
        + CHOICE * (shape.order - 1 - free) * (1 + shape.tied / 2)
    )
    # An integrator's lag and a dead time of zero are parameters that are not needed.
    total -= PARAMETER / 2 * (shape.integrator + (shape.order > 1 and dynamics.delay < 1))
    # An oscillation of which the record holds a cycle or two can mimic any slow wander.
    slowness = min(50 * dynamics.lag / dynamics.points, 2.5)
    total += OSCILLATION * (1 + slowness) * min(max(1 - dynamics.damping, 0.0) / 0.15, 1.0)
    if shape.zero:
        # Beside a pole slower than the record, a zero only mimics a drift, and can flip the static gain.
        total += ZERO * (1 + min(1 / (abs(dynamics.rate) * dynamics.points), 2.0))
    # A dead time of half the record pairs a response with the wrong move.
    return total + RARE / 2 * shape.unstable + 3 * (dynamics.delay / (0.2 * dynamics.points)) ** 2
