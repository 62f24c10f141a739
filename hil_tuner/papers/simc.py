"""Vivek and Chidambaram: three parameters from one symmetric relay test."""

from dataclasses import astuple

import numpy as np
from scipy.optimize import approx_fprime

from hil_tuner.experiments.papers.oscillation import LIVE, Relay
from hil_tuner.experiments.papers.single_relay import cycle_point, from_rest, rehearse_relay
from hil_tuner.experiments.papers.two_lags import TwoLags
from hil_tuner.experiments.rehearsal import LinearProcess
from hil_tuner.methods.simc import rule
from hil_tuner.methods.ultimate import ultimate
from hil_tuner.model import Path
from hil_tuner.papers.plants import Bioreactor, lags, single
from hil_tuner.papers.rows import Row, Table, named, rows

UNIT_RELAY = Relay(1.0, 1)
TABLE_I = {
    # L / T: ku for N = 1 and for N = 5, and the exact ku as printed and as it is
    4: (1.33, 1.21, 1.2, 1.290),
    6: (1.28, 1.12, 1.1, 1.158),
    8: (1.27, 1.08, 1.0, 1.100),
    10: (1.27, 1.07, 1.0, 1.069),
    20: (1.27, 1.06, 1.0, 1.020),
    40: (1.27, 1.06, 1.0, 1.006),
}
CASES = (
    # The plant, the step, N, the printed K, T and L, and the tolerance
    ("Case 1, Fourier", lags(1, 20, 20, delay_s=0.5), 0.02, 0, (1.0, 20.81, 0.54), 0.08),
    ("Case 2, peak", lags(0.125, 1, 1, 1, delay_s=1), 0.01, 1, (0.12, 1.32, 1.49), 0.08),
    ("Case 3, peak", lags(1, 1, 10, 20, delay_s=2), 0.05, 1, (0.96, 14.2, 3.0), 0.03),
)
TABLE_III = (
    # Noise, load, and the printed K, T and L
    (0.005, 0, (0.97, 0.81, 9.99)),
    (0.01, 0, (0.99, 0.99, 9.69)),
    (0.015, 0, (1.0, 0.99, 9.74)),
    (0, 0.02, (0.99, 0.81, 10.0)),
    (0, 0.04, (1.02, 0.91, 9.88)),
)


class _Disturbed(LinearProcess):
    def __init__(self, path: Path, step_s: float, noise: float, load: float) -> None:
        super().__init__(single(path, step_s), step_s)
        self._noise, self._load, self._rng = noise, load, np.random.default_rng(1)

    def advance(self, mv: tuple[float, ...]) -> tuple[float, ...]:
        return (super().advance((mv[0] + self._load,))[0] + self._rng.normal(0, self._noise),)


def _table_i() -> list[Row]:
    found = []
    for ratio, (peak, five, exact, right) in TABLE_I.items():
        step_s = ratio / 200
        test = rehearse_relay(LinearProcess(single(lags(1, 1, 1, delay_s=ratio), step_s), step_s), UNIT_RELAY)
        gains = [1 / abs(cycle_point(*test, harmonics, 1).value) for harmonics in (1, 5)]
        found += rows(
            named(f"Table I, L/T = {ratio}", "ku with N = 1, ku with N = 5"), (peak, five), gains, 0.015
        )
        name = f"Table I, L/T = {ratio}: exact ku"
        found += rows([name], [exact], [TwoLags(1, 1, ratio).critical_gain], 0.001, right=[right])
    return found


def _table_ii() -> list[Row]:
    actual = astuple(rule(TwoLags(1, 20, 0.5)))[:3]
    found = rows(named("Case 1, SIMC on the plant", "Kc, Ti, Td"), (120, 24, 3.33), actual, 0.002)
    for name, path, step_s, harmonics, printed, tolerance in CASES:
        model = from_rest(*rehearse_relay(LinearProcess(single(path, step_s), step_s), UNIT_RELAY), harmonics)
        found += rows(named(name, "K, T, L"), printed, astuple(model), tolerance)
    ours = astuple(rule(TwoLags(0.96, 14.2, 3.0)))[:3]
    return found + rows(
        named("Case 3, SIMC on the printed model", "Kc, Ti, Td"), (4.87, 28.41, 7.10), ours, 0.02
    )


def _table_iii() -> list[Row]:
    path = lags(1, 1, 1, delay_s=10)
    test = rehearse_relay(_Disturbed(path, 0.02, 0.005, 0), Relay(1.0, 1, hysteresis=0.02), LIVE)
    names, ours = named("Table III, noise 0.5%, N = 5", "K, T, L"), astuple(from_rest(*test, harmonics=5))
    found = rows(names, TABLE_III[0][2], ours, 0.05)
    for noise, load, printed in TABLE_III:
        relay = Relay(1.0, 1, hysteresis=4 * noise)
        model = from_rest(*rehearse_relay(_Disturbed(path, 0.02, noise, load), relay, LIVE), harmonics=0)
        name = f"Table III, noise {noise:.1%}" if noise else f"Table III, load {load}"
        found += rows(named(name, "K, T, L"), printed, astuple(model), 0.05, right=(1, 1, 10))
    return found


def _bioreactor() -> list[Row]:
    slopes = approx_fprime(np.array([*Bioreactor.REST, 1]), lambda x: np.array(Bioreactor.rates(*x)))
    state, feed = slopes[:, :2], slopes[:, 2]
    gain, product = -np.linalg.solve(state, feed)[0], np.linalg.det(state)
    linear = (gain, 1 / product, -np.trace(state) / product)
    names = named("Bioreactor, linearised", "K, T1 T2, T1 + T2")
    found = rows(names, (0.4, 63.29, 25.59), linear, 0.001, right=(0.4, 63.13, 25.51))
    model = from_rest(*rehearse_relay(Bioreactor(), Relay(0.02, 1)), harmonics=0)
    names = named("Bioreactor, from the relay", "ultimate gain, ultimate frequency")
    exact = ultimate(single(Path(num=(gain,), den=(*linear[1:], 1), delay_s=4), 0.01), 0)
    right = (exact.gain, 2 * np.pi / exact.period_s)
    return found + rows(names, [None] * 2, (model.critical_gain, model.critical_omega), 0.03, right=right)


def table() -> Table:
    found = (*_table_i(), *_table_ii(), *_table_iii(), *_bioreactor())
    return Table(title="Vivek and Chidambaram: simc", rows=found)
