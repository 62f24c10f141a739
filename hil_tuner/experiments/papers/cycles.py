"""Reads a relay's limit cycle out of a record."""

import math
from dataclasses import dataclass

import numpy as np

from hil_tuner.experiments.base import Findings
from hil_tuner.experiments.evidence import Evidence
from hil_tuner.experiments.script import LAST_SAMPLE
from hil_tuner.record import Record
from hil_tuner.values import Complexes, Floats


@dataclass(frozen=True)
class Window:
    """Two or more whole cycles of one loop's relay, from a switch to high to a later one."""

    loop: int
    start_s: float
    end_s: float
    cycles: int
    height: float
    hysteresis: float
    lead: float

    @property
    def period_s(self) -> float:
        return (self.end_s - self.start_s) / self.cycles

    @property
    def omega(self) -> float:
        return 2 * math.pi / self.period_s

    def stored(self, test: str) -> Findings:
        values = [self.start_s, self.end_s, self.cycles, self.height, self.hysteresis, self.lead]
        return {f"{test}.v1.cycle.{self.loop}": [float(value) for value in values]}

    @classmethod
    def restored(cls, evidence: Evidence, test: str, loop: int) -> "Window | None":
        """On the record's clock, which has another origin than the test's but ends on the same sample."""
        match evidence.findings.get(f"{test}.v1.cycle.{loop}"), evidence.findings.get(LAST_SAMPLE):
            case [start_s, end_s, cycles, *relay], [last_s]:
                ahead_s = float(evidence.record.time_s[-1]) - last_s
                return cls(loop, start_s + ahead_s, end_s + ahead_s, int(cycles), *relay)
        return None


def good_pv(record: Record, loop: int) -> tuple[Floats, Floats]:
    """The times and values of one PV, without those that are missing."""
    good = np.isfinite(record.pv[:, loop])
    return record.time_s[good], record.pv[good, loop]


def held_integrals(record: Record, start_s: float, end_s: float, s: complex) -> Complexes:
    """The integral of each MV times `exp(-s (t - start_s))`, exact for values that hold until the next."""
    edges_s = np.clip(np.append(record.mv_time_s, np.inf), start_s, end_s) - start_s
    weights = np.diff(edges_s) if abs(s) * (end_s - start_s) < 1e-9 else -np.diff(np.exp(-s * edges_s)) / s
    return np.asarray(weights @ record.mv, dtype=complex)


def coefficients(record: Record, window: Window, omega: float) -> tuple[Complexes, Complexes]:
    """The Fourier coefficients of the PVs and of the MVs at `omega`; at 0, their means.

    A Hann taper changes nothing of a cycle that fits the window, but keeps out drift, and the other loop's
    oscillation where the two have not locked.
    """
    span_s = window.end_s - window.start_s
    pvs = []
    for loop in range(record.loops):
        time_s, pv = good_pv(record, loop)
        since_s = np.clip(time_s - window.start_s, 0, span_s)
        taper = (1 - np.cos(2 * np.pi * since_s / span_s)) / span_s
        mean = np.trapezoid(pv * taper, time_s) / np.trapezoid(taper, time_s)
        pvs.append(
            np.trapezoid((pv - mean) * taper * np.exp(-1j * omega * since_s), time_s) if omega else mean
        )
    below, centre, above = (
        held_integrals(record, window.start_s, window.end_s, 1j * (omega + side * 2 * np.pi / span_s))
        for side in (-1, 0, 1)
    )
    return np.array(pvs, dtype=complex), (centre - (below + above) / 2) / span_s


def response(record: Record, window: Window) -> complex:
    """The loop's PV over its MV at the cycle's frequency, whatever the other loop adds included."""
    pvs, mvs = coefficients(record, window, window.omega)
    return complex(pvs[window.loop] / mvs[window.loop])


def _mean_cycle(record: Record, window: Window, phases: Floats) -> Floats:
    """The PV at fractions of a period into the window, averaged over the cycles."""
    times_s = window.start_s + window.period_s * (np.arange(window.cycles)[:, None] + phases)
    return np.asarray(np.interp(times_s, *good_pv(record, window.loop)).mean(axis=0))


def peak_amplitude(record: Record, window: Window) -> float:
    return float(np.ptp(_mean_cycle(record, window, np.linspace(0, 1, 512))) / 2)


def corrected_amplitude(record: Record, window: Window, terms: int) -> float:
    """The fundamental of a square-like wave, from its height in mid half-cycle (Vivek and Chidambaram).

    That height is `a (1 - 1/3 + 1/5 - ...)`, here to so many terms. One term is the plain peak.
    """
    if terms == 1:
        return peak_amplitude(record, window)
    relay = coefficients(record, window, window.omega)[1][window.loop]
    middles = (np.array([0, 0.5]) - np.angle(relay) / (2 * np.pi)) % 1
    middle = np.ptp(_mean_cycle(record, window, middles)) / 2
    return float(middle / sum((-1) ** k / (2 * k + 1) for k in range(terms)))
