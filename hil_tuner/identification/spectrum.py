"""Finds the disturbance that suits a fit's errors, from their power in each band of frequency (Whittle 1953).

The bands are taken of the prediction errors, which are nearly white and so leak nothing into each other. A
whole catalogue of disturbances is then judged in one product.
"""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy.fft import dct, idct

from hil_tuner.identification.disturbance import NO_LAG, Disturbance
from hil_tuner.values import Floats

PRECISION = 0.004
"""No model is asked to be closer than this share of the PV's standard deviation, however clean the data."""
WANDER, EXTRA_TERM = 7.0, 2.5
"""What a disturbance pays, as chi-squared, and what its second lag and its zero each add."""
SLIGHT, SURPRISE = 0.04, 3.0
"""The MVs are expected to be what moved the PV. So a disturbance that takes more than a slight share of its
movement pays this for each factor of e in its variance, and never takes what the MVs explain as well."""
BAND_RATIO, CORNER_RATIO, LEVEL_RATIO = 1.45, 2.7, 1.8
LEVELS = 1e-1 * LEVEL_RATIO ** np.arange(36)
"""A disturbance's power at the record's own time scale, over the sensor's."""


class _Catalogue:
    def __init__(self, count: int) -> None:
        edges = np.unique(np.append(0, np.round(BAND_RATIO ** np.arange(40))).astype(int))
        self.starts = edges[edges < 0.8 * count]
        self.sizes = np.diff(np.append(self.starts, count)).astype(float)
        self._shift = np.exp(-1j * np.pi / count * np.maximum(self.starts + (self.sizes - 1) / 2, 0.3))
        rates = np.exp(np.arange(np.log(0.4 / count), np.log(2.0), np.log(CORNER_RATIO)))
        poles = [*np.exp(-rates).tolist(), NO_LAG]
        shapes = [
            (slow, fast, zero)
            for slow, fast, zero in product(poles[:-1], poles, poles[1::2] + poles[-1:])
            if slow >= fast and (zero == NO_LAG or fast < zero < slow or zero < fast)
        ]
        self._shapes = np.array(sorted(set(shapes)))
        gains = self._gains(*self._shapes.T[..., None])
        self._variances = LEVELS / gains[:, 1:2]
        spectra = 1 + (self._variances[..., None] * gains[:, None]).reshape(-1, len(self.sizes))
        spectra = np.vstack([np.ones(len(self.sizes)), spectra])
        self.inverses, self.logs = (1 / spectra).astype(np.float32), np.log(spectra).astype(np.float32)
        self.excess = ((spectra[:, 1:] - 1) @ self.sizes[1:] / count / SLIGHT**2).astype(np.float32)
        prices = WANDER + EXTRA_TERM * (self._shapes[:, 1:] != NO_LAG).sum(axis=1)
        self.prices = np.append(0.0, np.repeat(prices, len(LEVELS))).astype(np.float32)
        self.costs = self.prices + self.logs @ self.sizes.astype(np.float32)

    def _gains(self, slow: Floats | float, fast: Floats | float, zero: Floats | float) -> Floats:
        q = self._shift
        return np.asarray(np.abs((1 - zero * q) / ((1 - slow * q) * (1 - fast * q))) ** 2)

    def spectrum(self, disturbance: Disturbance) -> Floats:
        return 1 + disturbance.variance * self._gains(disturbance.slow, disturbance.fast, disturbance.zero)

    def entry(self, index: int) -> Disturbance:
        if not index:
            return Disturbance()
        shape, level = divmod(index - 1, len(LEVELS))
        return Disturbance(float(self._variances[shape, level]), *self._shapes[shape].tolist())


_catalogue = lru_cache(maxsize=4)(_Catalogue)


class Spectrum:
    def __init__(self, errors: Floats, disturbance: Disturbance) -> None:
        """`errors` are the prediction errors under `disturbance`."""
        self._catalogue = catalogue = _catalogue(len(errors))
        self._present, self._disturbance = catalogue.spectrum(disturbance), disturbance
        self._powers = np.add.reduceat(dct(errors, norm="ortho") ** 2, catalogue.starts) * self._present
        costs = self._costs(len(errors), catalogue.costs)
        best = int(np.argmin(costs))
        self.white = not best
        """Whether the sensor's noise alone explains the errors."""
        self.deviance = float(costs[best]) - float(catalogue.sizes @ np.log(self._present))
        """Minus twice the log-likelihood under the best disturbance, less the present one's determinant."""

    def _costs(self, count: float, fixed: np.ndarray) -> np.ndarray:
        variances = self._catalogue.inverses @ (self._powers / count).astype(np.float32)
        surprise = SURPRISE * np.log1p(variances * self._catalogue.excess)
        return np.asarray(count * np.log(variances + PRECISION**2) + surprise + fixed)

    def likeliest(self, fitted: Floats) -> Disturbance:
        """The best disturbance, or the present one if that is as good.

        The orthonormal rows `fitted` span what the fit could remove. A band counts for what they leave of it
        (Patterson and Thompson 1971), since otherwise a short record would always seem quiet.
        """
        catalogue = self._catalogue
        free, count = self._freedom(fitted)
        costs = self._costs(count, catalogue.prices + catalogue.logs @ free.astype(np.float32))
        best = int(np.argmin(costs))
        variance = np.sum(self._powers / self._present) / count
        excess = (self._present[1:] - 1) @ catalogue.sizes[1:] / catalogue.sizes.sum() / SLIGHT**2
        present = count * np.log(variance + PRECISION**2) + SURPRISE * np.log1p(variance * excess)
        present += free @ np.log(self._present) + (WANDER + EXTRA_TERM) * bool(self._disturbance.variance)
        return catalogue.entry(best) if not best or costs[best] < present - EXTRA_TERM else self._disturbance

    def _freedom(self, fitted: Floats) -> tuple[Floats, float]:
        taken = np.add.reduceat((dct(fitted, norm="ortho") ** 2).sum(axis=0), self._catalogue.starts)
        free = np.maximum(self._catalogue.sizes - taken, 0.0)
        return free, max(float(free.sum()), 1.0)

    def draws(self, fitted: Floats, number: int, rng: np.random.Generator) -> Floats:
        """Fresh prediction errors, each under a disturbance that is drawn by its likelihood.

        A record hardly shows a disturbance's slowest part, and that is what a static gain is mistaken for.
        """
        catalogue, (free, count) = self._catalogue, self._freedom(fitted)
        variances = catalogue.inverses @ (self._powers / count).astype(np.float32) + PRECISION**2
        costs = count * np.log(variances.astype(float)) + catalogue.logs @ free + catalogue.prices
        odds = np.cumsum(np.exp((costs.min() - costs) / 2))
        picks = np.searchsorted(odds / odds[-1], rng.permutation(np.arange(number) + 0.5) / number)
        powers = variances[picks, None] / catalogue.inverses[picks] / self._present
        sizes = np.sqrt(np.repeat(powers, catalogue.sizes.astype(int), axis=1))
        return np.asarray(idct(sizes * rng.standard_normal(sizes.shape), norm="ortho"))


def octave_powers(values: Floats) -> tuple[Floats, np.ndarray]:
    """The mean power in each octave, and how many modes that has. The upper three quarters are one."""
    starts = [0, *(6 << octave for octave in range(12) if 6 << octave <= len(values) // 4)]
    sizes = np.diff([*starts, len(values)])
    return np.add.reduceat(dct(values, norm="ortho") ** 2, starts) / sizes, sizes


def noise_like(values: Floats, rng: np.random.Generator) -> Floats:
    """Fresh noise with the same power in each octave."""
    variances = np.repeat(*octave_powers(values))
    return np.asarray(idct(np.sqrt(variances) * rng.standard_normal(len(variances)), norm="ortho"))
