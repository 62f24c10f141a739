"""`model-matching`: an I-PD controller with set-point feedforward, matched to a reference model around the
cut-off frequency (Shigemasa, Iino and Kanda).

With `u = K/s (r - y) - (f0 + f1 s) y`, the loop follows the reference where
`f0 + f1 s + 1/G(s) = K sigma shape(sigma s)`. For a fixed `sigma` that is linear in the three gains.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from pydantic import Field
from scipy.optimize import minimize_scalar, nnls

from hil_tuner.design.spec import Design, Spec, Structure
from hil_tuner.errors import NotApplicable
from hil_tuner.experiments.base import Experiment, Setup
from hil_tuner.experiments.sequence import sequence_test
from hil_tuner.methods import arx
from hil_tuner.methods.base import Evidence
from hil_tuner.methods.bounds import Bounds
from hil_tuner.methods.forms import Blocks, Ideal, as_array
from hil_tuner.methods.reference_models import REFERENCES, Name, Reference
from hil_tuner.methods.ultimate import own_path, sampled_ultimate, with_hold
from hil_tuner.model import Model
from hil_tuner.values import Complexes, Floats, Value

Response: TypeAlias = Callable[[Floats], Complexes]

BAND = np.geomspace(0.3, 4.0, 24)
"""In units of `1 / sigma`: from below the references' gain crossover to their phase crossover."""
LEAST_TI = 0.05
"""In units of `sigma`. Dead time asks for negative proportional action, which no block holds."""
MOST_LEAD = {False: 0.5, True: 0.25}
"""The largest `Td / Ti`, by whether the block is of the series form."""
AGREEMENT = 0.15
"""The ARX model's response stands if, over the band, it is within this share of the fitted model's."""
ROUNDS = 6
QUIETER_STEPS = 40
SLOWER = 1.1 ** np.array([*range(8), *range(8, 40, 3)])
SLOWEST_FOR_BOUND = 2.0
"""How far `sigma` may leave the best match for the sake of the robustness bound."""
SEQUENCE_BITS = 48
"""An ARX model has more unknowns than the fitted one, and needs a longer record."""


class Options(Value):
    reference: Name = Field(default="binomial-4", description="The reference model and its order")
    sigma_s: float | None = Field(
        default=None, gt=0, description="Its time scale, in place of the best match"
    )


@dataclass(frozen=True)
class Match:
    sigma_s: float
    settings: Ideal
    misfit: float
    """The root mean square of the relative error over the band."""


def experiment(setup: Setup, options: Options) -> Experiment | None:
    """A loop in manual has no PID to keep it in bounds under the sequence."""
    return sequence_test(setup, SEQUENCE_BITS) if all(loop.in_auto for loop in setup.loops) else None


def match_at(sigma_s: float, plant: Response, reference: Reference, structure: Structure) -> Match:
    """The best gains of one sign for this `sigma`, on a plant whose gain is positive."""
    s = np.asarray(1j * BAND / sigma_s, dtype=complex)
    wanted, inverse = reference.shape(sigma_s * s), 1 / plant(s.imag)
    size, most_lead = float(np.abs(inverse).mean()), MOST_LEAD[structure.series] * structure.derivative
    ti_s, td_s, tied = sigma_s, 0.0, not most_lead
    # The filter follows Td, and so does a Td at its bound follow Ti: a few rounds settle both.
    for _ in range(6 if most_lead else 1):
        tf_s = structure.filter_ratio * td_s if structure.filter_s is None else structure.filter_s
        slope = s / (1 + tf_s * s)
        proportional = 1 + tied * td_s * slope
        columns = np.array([inverse / size, proportional, (not tied) * sigma_s * slope]) / np.abs(wanted)
        target = (wanted - LEAST_TI * proportional) / np.abs(wanted)
        (scale, f0, f1), residual = nnls(
            np.hstack([columns.real, columns.imag]).T, np.append(target.real, target.imag)
        )
        ti_s, free_td_s = (f0 + LEAST_TI) * sigma_s, f1 * sigma_s / (f0 + LEAST_TI)
        tied = tied or free_td_s > most_lead * ti_s
        td_s = most_lead * ti_s if tied else free_td_s
    if scale < 1e-6:
        return Match(sigma_s, Ideal(0.0, ti_s), np.inf)
    settings = Ideal(ti_s / sigma_s * size / scale, ti_s, td_s, min(reference.lead * sigma_s / ti_s, 1.0))
    return Match(sigma_s, settings, residual / np.sqrt(len(s)))


def best_match(plant: Response, reference: Reference, structure: Structure, sigmas_s: Floats) -> Match:
    """The closest match. Where a plant of low order matches over a wide range, the grid's ends decide."""
    at = partial(match_at, plant=plant, reference=reference, structure=structure)
    best = int(np.argmin([at(sigma_s).misfit for sigma_s in sigmas_s]))
    around = sigmas_s[max(best - 1, 0)], sigmas_s[min(best + 1, len(sigmas_s) - 1)]
    found = minimize_scalar(
        lambda x: min(at(x).misfit, 1e3), bounds=around, options={"xatol": 1e-5 * around[0]}
    )
    return at(float(found.x))


def _seen_by(loop: int, omega: Floats, plant: Response, other: Ideal | None, sign: float) -> Complexes:
    """One loop's plant, with its sign taken out and with the other loop closed."""
    response = plant(omega)
    if other is None:
        return np.asarray(sign * response[loop, loop])
    s, k = 1j * omega, 1 - loop
    pid = other.kp * (1 + 1 / (other.ti_s * s) + other.td_s * s / (1 + 0.1 * other.td_s * s))
    return np.asarray(
        sign * (response[loop, loop] - response[0, 1] * response[1, 0] / (1 / pid + response[k, k]))
    )


class _Matcher:
    def __init__(self, model: Model, spec: Spec, options: Options) -> None:
        self._model, self._spec, self._options = model, spec, options
        self._reference, self._bounds = REFERENCES[options.reference], Bounds(model, spec)
        self._blocks = Blocks(model, spec)
        self._signs = [np.sign(own_path(model, loop).gain) for loop in range(model.loops)]
        self._periods_s = [sampled_ultimate(model, loop).period_s for loop in range(model.loops)]

    def _signed(self, matches: Sequence[Match]) -> list[Ideal]:
        return [match.settings.signed(sign) for match, sign in zip(matches, self._signs, strict=True)]

    def at(self, plant: Response, sigmas_s: Sequence[float]) -> list[Match]:
        """Each loop in turn, with the other closed by its latest match."""
        loops = range(self._model.loops)
        matches: dict[int, Match] = {}
        for loop in [*loops] * (ROUNDS if len(loops) == 2 else 1):
            other = matches[1 - loop].settings.signed(self._signs[1 - loop]) if 1 - loop in matches else None
            seen = partial(
                _seen_by,
                loop,
                plant=plant,
                other=other if other and other.kp else None,
                sign=self._signs[loop],
            )
            matches[loop] = match_at(sigmas_s[loop], seen, self._reference, self._spec.structure(loop))
        return [matches[loop] for loop in loops]

    def _alone(self, plant: Response, loop: int) -> float:
        seen = partial(_seen_by, loop, plant=plant, other=None, sign=self._signs[loop])
        sigmas_s = self._periods_s[loop] * np.geomspace(0.6, 8, 16)
        return best_match(seen, self._reference, self._spec.structure(loop), sigmas_s).sigma_s

    def excess(self, matches: Sequence[Match]) -> tuple[float, Floats]:
        """Over the robustness bound, infinite if the loops are unstable; and over each loop's noise limit."""
        if not all(match.settings.kp for match in matches):
            return np.inf, np.zeros(len(matches))
        over = self._bounds.excess(self._blocks.population(as_array(self._signed(matches))))
        return float(over.robustness[0]), over.noise[0]

    def _quiet(self, plant: Response, sigmas_s: Floats) -> Floats:
        """A plant of low order matches at any speed, so there the noise limit decides."""
        for _ in range(QUIETER_STEPS):
            noise = self.excess(self.at(plant, sigmas_s.tolist()))[1]
            if not (noise > 1).any():
                break
            sigmas_s = sigmas_s * np.where(noise > 1, np.clip(noise ** (1 / 3), 1.03, 1.15), 1)
        return sigmas_s

    def solve(self, plant: Response) -> list[Match]:
        """The best match of each loop, slowed to meet the site's bounds, or at least to be stable."""
        if self._options.sigma_s:
            matches = self.at(plant, [self._options.sigma_s] * self._model.loops)
            if all(match.settings.kp for match in matches):
                return matches
            raise NotApplicable(f"no gains of the plant's sign match at sigma_s = {self._options.sigma_s:g}")
        sigmas_s = self._quiet(plant, np.array([self._alone(plant, k) for k in range(self._model.loops)]))
        stable: list[Match] = []
        for factor in SLOWER:
            if stable and factor > SLOWEST_FOR_BOUND:
                break
            matches = self.at(plant, (sigmas_s * factor).tolist())
            if (excess := self.excess(matches)[0]) <= 1:
                return matches
            stable = stable or (matches if np.isfinite(excess) else [])
        if not stable:
            raise NotApplicable("no match to the reference model is stable")
        return stable

    def design(self, matches: Sequence[Match], note: str) -> Design:
        details = {"sigma_s": [each.sigma_s for each in matches], "misfit": [each.misfit for each in matches]}
        return self._blocks.design("model-matching", self._signed(matches), details, [note])


def _identified(model: Model, evidence: Evidence, matches: Sequence[Match]) -> Response | None:
    """The response of the record's ARX model, if it bears out the fitted model where the match is made."""
    sigmas_s = [match.sigma_s for match in matches]
    dead_time_s = max(path.delay_s for row in model.paths for path in row)
    fitted = arx.fit(evidence.record, max(min(sigmas_s) / 8, dead_time_s / 12), dead_time_s)
    if fitted is None:
        return None
    for loop, sigma_s in enumerate(sigmas_s):
        omega = BAND / sigma_s
        ratio = fitted.response(omega)[loop, loop] / model.response(omega)[loop, loop]
        if not np.sqrt(np.mean(np.abs(ratio - 1) ** 2)) < AGREEMENT:
            return None
    return lambda omega: fitted.response(omega) * np.exp(-0.5j * model.sample_s * omega)


def design(model: Model, spec: Spec, options: Options, evidence: Evidence | None) -> Design:
    matcher = _Matcher(model, spec, options)
    matches = matcher.solve(with_hold(model).response)
    if evidence and (response := _identified(model, evidence, matches)):
        # Away from the band that was checked the ARX model is not to be trusted, so sigma stays.
        measured = matcher.at(response, [match.sigma_s for match in matches])
        ours, theirs = (np.append(*matcher.excess(each)) for each in (measured, matches))
        if np.all(ours <= np.maximum(1, 1.02 * theirs)):
            return matcher.design(
                measured, "The frequency response is the record's, by recursive least squares."
            )
    return matcher.design(matches, "The frequency response is the model's.")
