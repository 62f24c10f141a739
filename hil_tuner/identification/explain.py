"""The best account of a whole record: each PV's paths and disturbance, and then the actuators' flaws.

What is left to the disturbance only widens the intervals. A late write, a flawed actuator or a single load
step is named as well, since the plant behind it is then known better.
"""

from collections.abc import Sequence

from hil_tuner.identification.actuator import CLEAR_EVIDENCE, Flaw, suspected_flaws
from hil_tuner.identification.bump_test import tolerant
from hil_tuner.identification.disturbance import Disturbance
from hil_tuner.identification.load_steps import with_load_step
from hil_tuner.identification.penalties import score
from hil_tuner.identification.search import Ranking, rank, search
from hil_tuner.identification.series import Series
from hil_tuner.identification.slips import SLIP, retimed
from hil_tuner.identification.solver import Fit, refine


def explain(series: Sequence[Series]) -> tuple[list[Ranking], list[Flaw]]:
    rankings = [rank(one) for one in series]
    flaws: list[Flaw] = []
    if all(ranking.best.spectrum.white for ranking in rankings):
        return rankings, flaws
    # The disturbance hides the smaller slips until the larger ones are out of it.
    rankings = _with_slips(slipped) if (slipped := _with_slips(rankings)) is not rankings else rankings
    for loop in range(len(rankings)):
        if (found := _with_flaw(rankings, loop)) is not None:
            rankings, flaws = found[0], [*flaws, found[1]]
    rankings = list(map(_with_load_step, rankings))
    bests = [ranking.best for ranking in rankings]
    if bumped := tolerant([best.series.under(Disturbance()) for best in bests], bests):
        rankings = [rank(one) for one in bumped]
    return rankings, flaws


def _with_slips(rankings: list[Ranking]) -> list[Ranking]:
    fits, slips = retimed([ranking.best for ranking in rankings])
    if not slips or sum(map(score, fits)) + SLIP * slips > _score(rankings) - CLEAR_EVIDENCE:
        return rankings
    return [search(fit) for fit in fits]


def _with_load_step(ranking: Ranking) -> Ranking:
    loaded = None if ranking.best.spectrum.white else with_load_step(ranking.best)
    return search(loaded) if loaded and score(loaded) < score(ranking.best) - CLEAR_EVIDENCE else ranking


def _with_flaw(rankings: Sequence[Ranking], loop: int) -> tuple[list[Ranking], Flaw] | None:
    best = rankings[loop].best
    suspects = [(score(fit), flaw) for flaw, fit in suspected_flaws(best)]
    least, flaw = min(suspects, key=lambda suspect: suspect[0], default=(score(best), None))
    if flaw is None or least > score(best) - CLEAR_EVIDENCE:
        return None
    # Every PV again, as the same actuator drives them all.
    flawed = [search(refine(Fit(flaw.applied(r.best.series), r.best.hypothesis))) for r in rankings]
    return (flawed, flaw) if _score(flawed) < _score(rankings) - CLEAR_EVIDENCE else None


def _score(rankings: Sequence[Ranking]) -> float:
    return sum(score(ranking.best) for ranking in rankings)
