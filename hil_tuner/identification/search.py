"""Chooses each path's structure, and how the record found the plant, from the data.

One aspect changes at a time: the own path, the cross path, the start. The disturbance follows each.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from hil_tuner.identification.alternatives import other_paths, other_starts, without_zeros
from hil_tuner.identification.penalties import penalty, score
from hil_tuner.identification.residuals import calibrated, despiked
from hil_tuner.identification.series import Series
from hil_tuner.identification.shapes import Poles
from hil_tuner.identification.solver import Fit, Hypothesis, refine
from hil_tuner.identification.starts import starts

NEAR = 10.0
"""Hypotheses that score within this of the best stay in the running."""


FAR = 60.0
"""Under a disturbance, a start that is this far behind the first is not searched from."""


@dataclass(frozen=True)
class Ranking:
    near: tuple[Fit, ...]
    """The best fit, and then its close rivals."""

    @property
    def best(self) -> Fit:
        return self.near[0]


def rank(series: Series) -> Ranking:
    """Search from the most promising start and, while the result is not a plain one, from others."""
    first, *others = starts(series)
    ranking = search(despiked(calibrated(first)))
    for start in others:
        if plain(ranking.best):
            break
        if ranking.best.series.disturbance.variance and score(start) > score(first) + FAR:
            continue
        other = search(
            Fit(ranking.best.series.under(start.series.disturbance), start.hypothesis), ranking.best
        )
        ranking = _ranked([*ranking.near, *other.near])
    return ranking


def plain(fit: Fit) -> bool:
    """A wrong local optimum shows in errors that are not white, or in a need for what is rare."""
    rare = any(term.shape.zero or term.shape.poles is Poles.PAIR for term in fit.hypothesis.terms)
    return fit.spectrum.white and not (rare or fit.transient)


def search(best: Fit, rival: Fit | None = None) -> Ranking:
    """Improve the structure until no single change does, or until it is clear that `rival` stays ahead."""
    own, loops = best.series.own, len(best.series.inputs)
    aspects: list[Callable[[Fit], Iterator[Hypothesis]]] = [
        partial(other_paths, j) for j in (own, 1 - own)[:loops]
    ]
    aspects.append(other_starts)
    tried, settled = [best], 0
    for turn in range(4 * len(aspects)):
        disturbance = best.series.disturbance
        before = best = calibrated(best)
        if best.series.disturbance != disturbance:
            tried.append(best)
        for hypothesis in aspects[turn % len(aspects)](before):
            tried.append(_challenge(Fit(best.series, hypothesis), best))
            # With no path left, there would be nothing to vary.
            best = min(best, tried[-1], key=score) if hypothesis.terms else best
        tried = [fit for fit in tried if score(fit) < score(best) + 2 * NEAR] or [best]
        # A better fit of one aspect can change the choice for the others. Dropping a term hardly does.
        settled = 1 if best.deviance < before.deviance - NEAR / 2 else settled + 1
        if settled >= len(aspects) or (
            turn >= loops - 1 and rival is not None and score(best) > score(rival) + FAR
        ):
            break
    tried += [_challenge(Fit(best.series, hypothesis), best) for hypothesis in without_zeros(best)]
    return _ranked(tried)


def _challenge(fit: Fit, best: Fit) -> Fit:
    """Refine the fit for as long as it may come near the best."""
    slack = NEAR + penalty(best) - penalty(fit) + fit.prior - best.prior
    return refine(fit, rival=best.cost + slack)


def _ranked(fits: Sequence[Fit]) -> Ranking:
    """Under one disturbance, which is that of the best."""
    by_structure = {fit.hypothesis.structure: fit for fit in sorted(fits, key=score, reverse=True)}
    first, *others = sorted(by_structure.values(), key=score)
    near = [calibrated(first)]
    for fit in others:
        if score(fit) < score(first) + NEAR:
            same = fit.series.disturbance == near[0].series.disturbance
            near.append(fit if same else refine(Fit(near[0].series, fit.hypothesis), 3))
    near.sort(key=score)
    return Ranking(tuple(fit for fit in near if score(fit) < score(near[0]) + NEAR))
