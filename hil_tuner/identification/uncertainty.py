"""Plants that the data cannot tell from the best one, and what they say of each gain.

A variant is a fit to the data plus fresh noise of the size that was found (Oliver, He and Reynolds 1996),
started from one of the structures still in the running, in proportion to its likelihood.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from hil_tuner.identification.penalties import opposes_pid, penalty, score, turns_late
from hil_tuner.identification.result import PathEstimate
from hil_tuner.identification.search import NEAR, Ranking
from hil_tuner.identification.solver import Fit, Hypothesis, Term, refine
from hil_tuner.identification.spectrum import noise_like
from hil_tuner.model import Path, Paths
from hil_tuner.values import Floats

VARIANTS = 32
_TEMPER = 6.0
"""A rival's odds are `exp(-difference in score / _TEMPER)`. By the likelihood alone this would be 2."""
_NINETY = {False: 2.0, True: 2.4}
"""Standard deviations to each side of a 90% interval, on a quiet plant and on a restless one.

Student's t for 16 pairs of variants is 1.75. The rest is for having chosen the structure on the same data.
"""
_RESTLESS = 1.15
"""Where loads wander, structures that the search dropped fit nearly as well. This stands in for them."""
_HIDDEN = 1.5
"""Loads can hide a cross path that is slower and later than the own path, by up to this many times that."""
_SURE = 3.0


def variants(ranking: Ranking, restless: bool, rng: np.random.Generator) -> list[Fit]:
    """A plant is `restless` if any of its PVs shows a disturbance, or was moving at the start."""
    series = ranking.best.series
    weights = np.exp([(score(ranking.best) - score(fit)) / _TEMPER for fit in ranking.near])
    picks = np.searchsorted(
        np.cumsum(weights) / weights.sum(), (np.arange(VARIANTS // 2) + 0.5) / (VARIANTS // 2)
    )
    fits = []
    for pick, noise in zip(
        rng.permutation(picks), noises(ranking.best, restless, len(picks), rng), strict=True
    ):
        if series.tolerance:
            # Nonlinearity of this size can hide in the fitted parameters.
            noise = noise_like(ranking.near[pick].errors, rng) + series.tolerance * noise_like(
                series.target, rng
            )
        slower = rng.uniform(0, _HIDDEN) if restless else 0.0
        for target in (series.target + noise, series.target - noise):
            fit = _refitted(Fit(series, _opened(ranking.near[pick], slower), target))
            fits.append(
                _refitted(Fit(series, _opened(ranking.best, slower), target)) if turns_late(fit) else fit
            )
    held = [fit for fit in fits if not opposes_pid(fit)]
    return list(islice(cycle(held), VARIANTS)) if len(held) >= VARIANTS / 2 else fits


def noises(fit: Fit, restless: bool, number: int, rng: np.random.Generator) -> Floats:
    """Prediction errors that the record might as well have had."""
    if restless:
        return _RESTLESS * fit.spectrum.draws(fit.fitted_space(), number, rng)
    return np.asarray(fit.series.variance**0.5 * rng.standard_normal((number, len(fit.target))))


def _refitted(start: Fit) -> Fit:
    """Least squares knows nothing of the prior, and where it is tolerant it can run far from that."""
    fit = refine(start, steps=4)
    strayed = start.series.tolerance and penalty(fit) > penalty(start) + NEAR / 2
    return start if strayed or turns_late(fit) else fit


def _opened(fit: Fit, slower: float) -> Hypothesis:
    """Undo what parsimony assumed: a path too faint to see may exist, and an integrator may be a slow lag."""
    terms = []
    for term, path in zip(fit.hypothesis.terms, fit.dynamics, strict=True):
        shape = replace(term.shape, integrator=False)
        # From a rate of 0, a few steps would never find the lags that fit as well.
        rate = 1 / path.points if path.integrating else path.rate
        terms.append(
            Term(term.input, shape, shape.encode(path.points, rate, path.delay, path.lag, path.damping))
        )
    if len(terms) == 1 < len(fit.series.inputs) and not terms[0].shape.unstable:
        own, shape = fit.dynamics[0], replace(terms[0].shape, zero=False)
        rate = 1 / own.points if own.integrating else own.rate
        delay = own.delay + slower * min(own.residence, 0.15 * own.points)
        values = shape.encode(own.points, rate / (1 + slower), delay, own.lag, own.damping)
        terms.append(Term(1 - terms[0].input, shape, values))
    return replace(fit.hypothesis, terms=tuple(terms))


def slow_gain(path: Path, record_s: float) -> float:
    """The gain on a time scale far beyond the record's: finite for an integrator too.

    An unstable path's has the sign of the PID that holds it.
    """
    s = 0.01 / record_s
    return float(np.polyval(path.num, s) / abs(np.polyval(path.den, s)) * np.sign(path.den[0]))


def estimate(
    path: Path, structure: str, others: Sequence[Path], record_s: float, restless: bool
) -> PathEstimate:
    """The path's gain with its 90% interval, from the same path of each variant."""
    low: float | None
    high: float | None
    if path.integrating:
        s = 3 / record_s
        slopes = [np.polyval(other.num, s) / np.polyval(other.den, s) for other in (path, *others)]
        spread = (
            _NINETY[restless] * float(np.sqrt(np.mean((slopes[1:] / slopes[0] - 1) ** 2))) * abs(path.gain)
        )
        low, high = path.gain - spread, path.gain + spread
    else:
        low, high = _interval(
            np.array([o.gain * np.inf if o.integrating else o.gain for o in others]),
            path.gain,
            _NINETY[restless],
        )
    certain = low is not None and high is not None and low * high > 0 and 1 / 2.25 < low / high < 2.25
    if path.integrating:
        # A lag that is shorter than the record would have shown, had the record been a rich one.
        slow = [other.integrating or other.residence_s > record_s for other in others]
        certain = certain and sum(slow) > 0.9 * len(slow)
    return PathEstimate(
        structure=structure, gain=path.gain, gain_low=low, gain_high=high, certain=bool(certain)
    )


def _interval(gains: np.ndarray, gain: float, width: float) -> tuple[float | None, float | None]:
    low: float
    high: float
    if gain and np.all(gains * gain > 0):
        # A short record fixes a slope well and a lag poorly, so it is the gain's inverse that is near normal.
        inverse = gain / gains
        centre, spread = np.mean(inverse), width * np.std(inverse)
        near = gain / max(centre + spread, 1.0)
        far = gain / min(centre - spread, 1.0) if centre > spread else gain * np.inf
        low, high = sorted((near, far))
    else:
        ordered = np.sort(gains)
        low, high = min(ordered[1], gain), max(ordered[-2], gain)
    return (float(low) if np.isfinite(low) else None), (float(high) if np.isfinite(high) else None)


def sign_is_sure(values: Sequence[float]) -> bool:
    """Whether a quantity, given for the best plant and then each variant, is clear of zero."""
    scaled = np.array(values) / (values[0] or np.inf)
    if not np.all(scaled > 0):
        return False
    return bool(
        np.mean(scaled) - _SURE * np.sqrt(np.mean(np.minimum(scaled - np.median(scaled), 0) ** 2) * 2) > 0
    )


def independence(paths: Paths, record_s: float) -> float:
    """`det G(0)` scaled to lie within -1 and 1: positive for a sound pairing, 0 for a singular plant."""
    (g11, g12), (g21, g22) = ([slow_gain(path, record_s) for path in row] for row in paths)
    own, cross = g11 * g22, g12 * g21
    return float(np.sign(own or 1.0) * (own - cross) / (abs(own) + abs(cross) or 1.0))
