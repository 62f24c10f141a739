"""The search behind `optimal` on exact models, against a slow search that shares only the measures with it.

Regret is that of `best_gains`, which gives nothing up for simplicity. Price is the load IAE of `design` over
that of `best_gains`: what simpler gains cost, and on a plant without dead time the sampled bound too.

The slow search is differential evolution in a box set by the plant alone, over every pair of signs, and then
COBYLA on `measure` itself. "coupled" are random plants with a cross gain raised until RGA11 is from 5 to 50.
The tests hold the published plants to their best known load IAE as well.
"""

import argparse
import itertools
import os
import sys
import time
from collections.abc import Iterator

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.optimize import differential_evolution, minimize

from hil_tuner.design import optimal
from hil_tuner.design.cases import Cases
from hil_tuner.design.descent import LoadCost
from hil_tuner.design.frequencies import WORKING, frequency_grid
from hil_tuner.design.laplace import Ladder
from hil_tuner.design.measures import measure
from hil_tuner.design.plants import Plants
from hil_tuner.design.population import Population
from hil_tuner.design.simplicity import ROUNDING
from hil_tuner.design.spec import Spec, Structure
from hil_tuner.model import Model
from simulators import catalog

MAX_REGRET = 1.02
MEDIAN_PRICE = 1.005
INSIDE = 0.996
"""Evolution works on a grid, which misses a little of each peak."""
PENALTY = 30
"""For each unit of the log of a peak over its bound."""


def controllers(points: np.ndarray, signs: np.ndarray, spec: Spec) -> Population:
    """From `log K`, `log Ti` and `log (Td / Ti)` of each loop, indexed `[coordinate, member]`."""
    size, ti_s, lead = np.exp(points).reshape(3, len(signs), -1).swapaxes(1, 2)
    kp, td_s = signs * size, lead * ti_s * spec.structure(0).derivative
    return Population(kp, kp / ti_s, kp * td_s, td_s / 10, np.ones_like(kp), np.zeros_like(kp))


def evolved(model: Model, spec: Spec, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The best point that evolution finds, and its signs."""
    plants, loops = Plants(model), model.loops
    cases = Cases(plants, spec, frequency_grid(plants, WORKING), INSIDE * spec.ms)
    slowest_s = 1 / plants.corners.min()
    cost = LoadCost(plants, Ladder(30 * model.sample_s, 30 * slowest_s, 48))
    sizes = np.abs(np.diagonal(plants.at(1j * np.array([0.3 / slowest_s, 1 / model.sample_s]))))[0]
    box = [np.log([0.01 / size.max(), 3 / size.min()]) for size in sizes.T]
    box += [np.log([model.sample_s, 10 * slowest_s])] * loops + [np.log([0.003, 10])] * loops

    def merit(points: np.ndarray, signs: np.ndarray) -> np.ndarray:
        members = controllers(points, signs, spec)
        excess = cases.excess(members)
        # Among unstable members, less gain is better: that leads the population to the stable ones.
        unstable = 1e3 + points[:loops].sum(axis=0)
        return np.where(np.isfinite(excess), cost(members) + PENALTY * np.maximum(excess, 0), unstable)

    def evolve(signs: np.ndarray, generations: int, members: int) -> tuple[float, np.ndarray]:
        found = differential_evolution(
            merit, box, (signs,), "randtobest1bin", generations, members, 0, recombination=0.9,
            seed=seed, polish=False, vectorized=True, updating="deferred",
        )  # fmt: skip
        return found.fun, found.x

    choices = map(np.array, itertools.product((1.0, -1.0), repeat=loops))
    signs = min(choices, key=lambda signs: evolve(signs, 10, 6)[0])
    return evolve(signs, 50 * loops, 10)[1], signs


def searched_iae(model: Model, spec: Spec, seed: int) -> float:
    """The least load IAE of the controllers met that keep the bounds; infinite if none does."""
    with np.errstate(all="ignore"):
        start, signs = evolved(model, spec, seed)
    met: dict[bytes, tuple[float, float, float]] = {}

    def at(point: np.ndarray) -> tuple[float, float, float]:
        if point.tobytes() not in met:
            found = measure(model, controllers(point, signs, spec).member(0))
            met[point.tobytes()] = (found.load_iae, found.ms, found.mt) if found.load_iae else (1e99, 99, 99)
        return met[point.tobytes()]

    slack = {"type": "ineq", "fun": lambda point: 0.9995 * spec.ms - np.array(at(point)[1:])}
    options = {"rhobeg": 0.03, "tol": 1e-3, "maxiter": 25 * len(start)}
    minimize(lambda point: np.log(at(point)[0]), start, method="COBYLA", constraints=slack, options=options)
    return min((iae for iae, *peaks in met.values() if max(peaks) <= spec.ms), default=np.inf)


def exact(name: str) -> Model:
    return Model.model_validate(catalog.plant(name).linear())


def coupled(first: int) -> Iterator[tuple[str, Model]]:
    for number in itertools.count(first):
        model = exact(f"random-{number}")
        (g11, g12), (g21, g22) = model.paths
        if not (g12.absent or g21.absent):
            relative_gain = 5 * 10 ** np.random.default_rng(number).random()
            factor = (1 - 1 / relative_gain) * g11.gain * g22.gain / (g12.gain * g21.gain)
            g12 = g12.model_copy(update={"num": tuple(factor * value for value in g12.num)})
            yield f"coupled-{number}", model.with_paths(((g11, g12), (g21, g22)))


def report(title: str, models: dict[str, Model], spec: Spec, seed: int) -> bool:
    regrets, prices, times_s, peaks, without_td, long_td = [], [], [], [], 0, 0
    for model in models.values():
        began_s = time.process_time()
        gains = optimal.design(model, spec).gains
        times_s.append(time.process_time() - began_s)
        measures = measure(model, gains)
        peaks.append(max(measures.ms, measures.mt) if measures.stable else np.inf)
        best = optimal.best_gains(model, spec)
        best_iae = (measure(model, best).load_iae if best else None) or np.inf
        regrets.append(best_iae / searched_iae(model, spec, seed))
        prices.append((measures.load_iae or np.inf) / best_iae)
        without_td += any(each.kd == 0 for each in gains)
        long_td += any(each.td_s > ROUNDING * (each.ti_s or np.inf) for each in gains)
    median = np.median([*filter(None, regrets)] or np.nan)
    print(
        f"{title:<10}{len(models):>7}{median:>8.3f}{max(regrets):>7.3f}"
        f"{np.median(prices):>7.3f}{max(prices):>7.3f}{without_td:>6}{long_td:>7}{max(peaks):>8.4f}"
        f"{np.median(times_s):>8.2f}{max(times_s):>9.2f}{regrets.count(0.0):>11}",
        f" {[*models][np.argmax(regrets)]}",
        flush=True,
    )
    return 0 < max(regrets) <= MAX_REGRET and np.median(prices) <= MEDIAN_PRICE and max(peaks) <= spec.ms


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--random", type=int, default=40, help="how many random plants; half as many coupled")
    parser.add_argument("--batch-step", type=int, default=1, help="take every Nth of the 133 single loops")
    parser.add_argument("--ms", type=float, default=1.6)
    parser.add_argument("--pi", action="store_true")
    parser.add_argument("--seed", type=int, default=1, help="also picks the random plants")
    args = parser.parse_args()
    spec, first = Spec(ms=args.ms, structures=(Structure(derivative=not args.pi),) * 2), 1000 * args.seed
    names = {
        "published": catalog.PUBLISHED_NAMES,
        "batch": catalog.BATCH_NAMES[:: args.batch_step],
        "random": [f"random-{first + k}" for k in range(args.random)],
    }
    suites = {title: {name: exact(name) for name in own} for title, own in names.items()}
    suites["coupled"] = dict(itertools.islice(coupled(first), args.random // 2))
    print(
        "           Plants  Regret  Worst  Price  Worst  Td=0  Td>Ti",
        "   Peak  Time/s  Longest  Unchecked  Worst plant",
    )
    met = [report(title, models, spec, args.seed) for title, models in suites.items() if models]
    print("Regret, price and time are medians. Unchecked: the slow search found nothing within the bounds.")
    target = f"regret at most {MAX_REGRET}, median price at most {MEDIAN_PRICE}"
    print(f"Target ({target}): {'met' if all(met) else 'MISSED'}")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
