"""Listens to untouched loops for their operating point and their noise."""

import numpy as np

from hil_tuner.experiments.base import Baseline, Sample
from hil_tuner.signals import despiked, noise, resolution

FEWEST_SAMPLES = 12
USUAL_SAMPLES = 40
USUAL_S = 0.5
PATIENCE = 0.1
"""The share of `max_test_s` for which a PV on the move may settle before the test starts anyway."""


class Listener:
    def __init__(self, sample_s: float, max_test_s: float, loops: int) -> None:
        usual = max(USUAL_SAMPLES, USUAL_S / sample_s)
        self._window = int(max(FEWEST_SAMPLES, min(usual, 0.05 * max_test_s / sample_s)))
        self._most = max(self._window, int(PATIENCE * max_test_s / sample_s))
        self._loops = loops
        self._samples: list[Sample] = []
        self._heard = 0

    def add(self, sample: Sample) -> bool:
        """Whether that is enough: one window in which no PV moved, or as long as is worth waiting."""
        self._samples = [*self._samples[1 - self._window :], sample]
        self._heard += 1
        if self._heard >= self._most:
            return True
        due = self._heard >= self._window and (self._heard - self._window) % (self._window // 4) == 0
        return due and not any(baseline.drift for baseline in self.baselines())

    def baselines(self) -> tuple[Baseline, ...]:
        return tuple(self._baseline(loop) for loop in range(self._loops))

    def _baseline(self, loop: int) -> Baseline:
        time_s = np.array([sample.time_s - self._samples[-1].time_s for sample in self._samples])
        pv = np.array([sample.pv[loop] for sample in self._samples])
        mv = np.array([sample.mv[loop] for sample in self._samples])
        sigma, step, smooth = noise(pv), resolution(pv), despiked(pv)
        slope, last = np.polyfit(time_s, smooth, 1)
        # The last term keeps a noise-free PV that has all but settled from counting as on the move.
        moving = abs(slope * time_s[0]) > max(2.5 * sigma, 1.5 * step, 1e-4 * abs(last), 1e-9)
        recent = slice(-max(len(mv) // 4, 3), None) if moving else slice(None)
        return Baseline(
            pv=float(last if moving else np.mean(smooth)),
            mv=float(np.mean(mv[recent])),
            noise=sigma,
            resolution=step,
            drift=float(slope) if moving else 0.0,
        )
