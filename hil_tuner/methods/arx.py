"""Recursive least squares of an ARX model on a record, and that model's frequency response."""

from dataclasses import dataclass

import numpy as np

from hil_tuner.experiments.papers.cycles import good_pv
from hil_tuner.record import Record
from hil_tuner.values import Complexes, Floats

ROWS_PER_UNKNOWN = 3
MOST_ROWS = 2000
PRIOR_VARIANCE = 1e8


@dataclass(frozen=True, eq=False)
class Arx:
    """`A(z) y = B(z) u` for each PV, between the means of the signals over cells of `step_s`."""

    step_s: float
    a: Floats
    """`[PV, lag - 1]`"""
    b: Floats
    """`[PV, MV, lag]`"""

    def response(self, omega: Floats) -> Complexes:
        """Indexed `[PV, MV, frequency]`. Both signals are averaged alike, which cancels in the ratio."""
        back = np.exp(-1j * self.step_s * np.outer(np.arange(self.b.shape[2]), omega))
        return np.asarray(self.b @ back / (1 + self.a @ back[1 : self.a.shape[1] + 1])[:, None, :])


def recursive_least_squares(rows: Floats, targets: Floats) -> Floats:
    estimate = np.zeros(rows.shape[1])
    covariance = PRIOR_VARIANCE * np.eye(rows.shape[1])
    for row, target in zip(rows, targets, strict=True):
        spread = covariance @ row
        weight = 1 + row @ spread
        estimate += spread * (target - row @ estimate) / weight
        covariance -= np.outer(spread, spread) / weight
    return estimate


def _cell_means(record: Record, edges_s: Floats) -> tuple[Floats, Floats]:
    """The PVs and the MVs as `[loop, cell]`. Averaging keeps the noise that would bias an ARX fit down."""
    holds_s = np.append(record.mv_time_s, max(edges_s[-1], record.mv_time_s[-1]))
    pvs, mvs = [], []
    for loop in range(record.loops):
        time_s, pv = good_pv(record, loop)
        pv, mv = pv - pv[0], record.mv[:, loop] - record.mv[0, loop]
        pvs.append(
            np.interp(edges_s, time_s, np.append(0, np.cumsum(np.diff(time_s) * (pv[1:] + pv[:-1]) / 2)))
        )
        mvs.append(np.interp(edges_s, holds_s, np.append(0, np.cumsum(np.diff(holds_s) * mv))))
    return np.diff(pvs) / np.diff(edges_s), np.diff(mvs) / np.diff(edges_s)


def _regressors(pv: Floats, mvs: Floats, poles: int, lags: int) -> Floats:
    past = np.lib.stride_tricks.sliding_window_view(np.vstack([pv, mvs]), lags + 1, axis=1)[..., ::-1]
    return np.hstack([-past[0, :, 1 : poles + 1], *past[1:], np.ones((past.shape[1], 1))])


def fit(record: Record, step_s: float, dead_time_s: float) -> Arx | None:
    """The model whose B reaches past the dead time; None if the record is too short or too still."""
    length_s = record.time_s[-1] - record.time_s[0]
    step_s = max(step_s, record.sample_s, length_s / MOST_ROWS)
    cells, poles = int(length_s / step_s), 6
    lags = poles + int(dead_time_s / step_s)
    if cells - lags < ROWS_PER_UNKNOWN * (poles + record.loops * (lags + 1)):
        return None
    pvs, mvs = _cell_means(record, record.time_s[0] + step_s * np.arange(cells + 1))
    pv_sizes, mv_sizes = pvs.std(axis=1, keepdims=True), mvs.std(axis=1, keepdims=True)
    if not (pv_sizes.all() and mv_sizes.all()):
        return None
    estimates = np.array(
        [
            recursive_least_squares(_regressors(pv, mvs / mv_sizes, poles, lags), pv[lags:])
            for pv in pvs / pv_sizes
        ]
    )
    b = estimates[:, poles:-1].reshape(record.loops, record.loops, lags + 1)
    return Arx(step_s, estimates[:, :poles], b * pv_sizes[:, :, None] / mv_sizes)
