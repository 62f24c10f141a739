"""What a design must withstand beyond the model itself, and the exact check of it.

An exact model is held to the bounds on Ms, Mt and noise, and must be safely stable when sampled. A fitted
one, which has variants or a known noise, gets the further demands below.
"""

from dataclasses import dataclass

import numpy as np

from hil_tuner.design.cases import Other
from hil_tuner.design.frequencies import WORKING
from hil_tuner.design.measures import VARIANT_SHARE, rga, usual_peak, variant_peaks
from hil_tuner.design.plants import Plants
from hil_tuner.design.population import Population
from hil_tuner.design.sweep import exact_sweep
from hil_tuner.gains import Gains
from hil_tuner.model import NO_PATH, Model
from hil_tuner.values import Floats

VARIANT_ALLOWANCE = 1.05
"""Nine in ten variants keep their peaks within this times the bound."""
STABLE_ALLOWANCE = 2.5
"""The other variants stay within this, and so does each loop while the other is in manual."""
SAMPLED_ALLOWANCE = 1.25
"""The same for a fitted model's loop as a sampled system. An exact model's gets `STABLE_ALLOWANCE`.

Half a sample of delay stands in well for the sampling unless the loop is as fast as the samples. It gets that
fast on a model of low order with no dead time, and the gains would then ring, or be unstable, on a PLC.
"""


def is_fitted(model: Model) -> bool:
    return bool(model.variants) or model.pv_noise is not None


def sampled_bound(model: Model, ms: float) -> float:
    return ms * (SAMPLED_ALLOWANCE if is_fitted(model) else STABLE_ALLOWANCE)


def own_path(model: Model, loop: int) -> Model:
    """One loop, with the other in manual."""
    noise = model.pv_noise and (model.pv_noise[loop],)
    return Model(sample_s=model.sample_s, paths=((model.paths[loop][loop],),), pv_noise=noise)


def peak_alone(model: Model, gains: tuple[Gains, ...], loop: int) -> float:
    sweep = exact_sweep(Plants(own_path(model, loop)), Population.of([gains[loop]]), WORKING)
    return float(sweep.worst_peaks[0])


@dataclass(frozen=True, eq=False)
class Check:
    """One controller's peaks, which are infinite where it is unstable."""

    model: Model
    ms: float
    peak: float
    variants: Floats
    alone: Floats
    """Empty where the loops need not, or cannot, be stable alone."""

    @classmethod
    def of(cls, model: Model, ms: float, peak: float, gains: tuple[Gains, ...]) -> "Check":
        # With a wrong pairing, no gains hold both together and alone.
        possible = model.loops == 2 and is_fitted(model) and (rga(model) or 0) > 0
        alone = np.array([peak_alone(model, gains, loop) for loop in range(2) if possible])
        return cls(model, ms, peak, variant_peaks(model, gains), alone)

    @property
    def bounds(self) -> Floats:
        """For each variant, then for each loop alone. The worst tenth of the variants get the wide one."""
        allowances = np.full(len(self.variants) + len(self.alone), STABLE_ALLOWANCE)
        usual = np.argsort(self.variants)[: int(np.ceil(VARIANT_SHARE * len(self.variants)))]
        allowances[usual] = VARIANT_ALLOWANCE
        return np.asarray(self.ms * allowances)

    @property
    def strains(self) -> Floats:
        """Each of those peaks over its bound."""
        return np.append(self.variants, self.alone) / self.bounds

    def other(self, index: int, share: float) -> Other:
        """One of those plants, with a share of its bound."""
        loop, bound = index - len(self.variants), share * self.bounds[index]
        if loop < 0:
            return Other(self.model.variants[index], bound, self.model.loops)
        rows = enumerate(self.model.paths)
        paths = tuple(
            tuple(path if i == j == loop else NO_PATH for j, path in enumerate(row)) for i, row in rows
        )
        return Other(paths, bound, 1)

    @property
    def unstable_variants(self) -> int:
        return int(np.isinf(self.variants).sum())

    @property
    def usual_peak(self) -> float:
        return usual_peak(self.variants) if self.variants.size else self.peak

    @property
    def shortfall(self) -> tuple[float, ...]:
        """What it misses, the worst kind first. Less is better, and all zero misses nothing."""
        return (
            max(self.peak / self.ms - 1, 0.0),
            self.unstable_variants,
            int(np.isinf(self.alone).sum()),
            max(self.usual_peak / (VARIANT_ALLOWANCE * self.ms) - 1, 0.0),
        )
