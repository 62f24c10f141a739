"""Joins the two PVs' fits into plants, and keeps those that the old PIDs could have held.

Two loops with integral action are stable only if `det G(0)` has the sign of the product of their gains
(Niederlinski 1971). So a plant that was holding its set points has told that sign before any test.
"""

from collections.abc import Callable, Sequence
from itertools import cycle, islice

from hil_tuner.identification.penalties import opposes_pid
from hil_tuner.identification.solver import Fit
from hil_tuner.identification.uncertainty import independence
from hil_tuner.model import Paths

LEAST_SHARE = 0.1
"""If a smaller share of the variants has that sign, the data overrules what the PIDs' settings say."""


def held_by_pids(
    best: Sequence[Fit],
    variants: Sequence[Sequence[Fit]],
    paths: Callable[[Sequence[Fit]], Paths],
    record_s: float,
) -> tuple[Sequence[Fit], list[Sequence[Fit]]]:
    """The likeliest plant and its variants, each as one fit for each PV."""
    pairs: list[Sequence[Fit]] = list(zip(*variants, strict=True))
    if len(best) == 1 or not all(fit.series.direction and not opposes_pid(fit) for fit in best):
        return best, pairs

    def is_held(pair: Sequence[Fit]) -> bool:
        return independence(paths(pair), record_s) > 0

    held, count = list(filter(is_held, pairs)), len(pairs)
    if len(held) < LEAST_SHARE * count:
        return best, pairs
    # The PVs were fitted apart, so any variant of one goes with any of the other.
    others = ((variants[0][k], variants[1][k - shift]) for shift in range(1, count) for k in range(count))
    held += islice(filter(is_held, others), count - len(held))
    if not is_held(best):
        best = min(held, key=lambda pair: sum(fit.own_cost for fit in pair))
    return best, list(islice(cycle(held), count))
