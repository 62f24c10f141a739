"""Fits a known model again, on a short record of its own such as a verification's.

Such a record fixes a path's gain near the closed loop's speed, and little else. So each path keeps its
structure, its times are expected near those that the test found, and its gains are free. The disturbance is
fitted anew, and that is what tells a load from a wrong model.
"""

from dataclasses import replace

import numpy as np

from hil_tuner.identification.fit import paths_of
from hil_tuner.identification.penalties import score
from hil_tuner.identification.residuals import calibrated, despiked, rescaled
from hil_tuner.identification.series import Expectation, Prepared, Series, prepare
from hil_tuner.identification.shapes import Dynamics, Poles, Shape
from hil_tuner.identification.solver import Fit, Hypothesis, Start, Term, refine
from hil_tuner.identification.uncertainty import noises
from hil_tuner.model import Model, Path
from hil_tuner.record import Record

VARIANTS = 20
SPREAD = 0.25
"""The share by which a path's times are expected to differ from the test's."""
_BY_ORDER = (Poles.NONE, Poles.LAG, Poles.PAIR, Poles.TRIPLE_LAGS)


def refit(record: Record, model: Model) -> Model:
    """The plant by this record, with its variants. Raises `Refused` if there is nothing to fit."""
    prepared, rng = prepare(record), np.random.default_rng(0)
    bests = [_best(series, row, prepared) for series, row in zip(prepared.series, model.paths, strict=True)]
    drawn = zip(*(_variants(best, rng) for best in bests), strict=True)
    paths, *variants = (paths_of(prepared, fits, prepared.mv_scales) for fits in (bests, *drawn))
    return model.with_paths(paths).model_copy(update={"variants": tuple(variants)})


def _best(series: Series, row: tuple[Path, ...], prepared: Prepared) -> Fit:
    terms = tuple(
        _term(j, path, series.points, prepared.cell_s) for j, path in enumerate(row) if not path.absent
    )
    centre = np.concatenate([term.parameters for term in terms])
    spreads = SPREAD * np.concatenate([_scales(term, series.points) for term in terms])
    series = replace(series, expected=Expectation(centre, spreads))
    starts = (Start.AT_REST, Start.OTHER_LEVEL, Start.MOVING)
    fits = (calibrated(refine(rescaled(Fit(series, Hypothesis(terms, start))), 6)) for start in starts)
    return refine(despiked(min(fits, key=score)))


def _term(source: int, path: Path, points: int, cell_s: float) -> Term:
    """The fit's own form of a path: the slowest real pole, and up to three others."""
    roots = np.roots(path.den) * cell_s
    real = roots[np.abs(roots.imag) <= 0.02 * np.abs(roots)]
    rate = -float(min(real.real, key=abs))
    q = np.polydiv(np.poly(roots).real, [1.0, rate])[0][::-1]
    q, order = q / q[0], len(q) - 1
    lag = float(q[1] / order if order in (1, 3) else np.sqrt(q[-1]))
    shape = Shape(_BY_ORDER[order], zero=len(path.num) > 1, integrator=path.integrating, unstable=rate < 0)
    damping = float(q[1]) / (2 * lag) if order == 2 else 1.0
    return Term(source, shape, shape.encode(points, rate, path.delay_s / cell_s, lag, damping))


def _scales(term: Term, points: int) -> list[float]:
    """The other parameters are logarithms, but a dead time is in cells."""
    path = Dynamics(term.shape, term.parameters, points)
    return [1.0, 2 + 0.5 * (path.delay + path.lag), 1.0, 1.0][: term.shape.size]


def _variants(best: Fit, rng: np.random.Generator) -> list[Fit]:
    expected, fits = best.series.expected, []
    assert expected is not None
    restless = bool(best.series.disturbance.variance)
    for noise in noises(best, restless, VARIANTS // 2, rng):
        shift = expected.spreads * rng.standard_normal(len(expected.spreads))
        for side in (1, -1):
            series = replace(best.series, expected=replace(expected, centre=expected.centre + side * shift))
            fits.append(refine(Fit(series, best.hypothesis, best.target + side * noise), 3))
    return fits
