"""Checks that each output follows the PID's equation from the measured PV. No I/O.

That needs no model, so it can be strict: it finds a wrong unit or form even where the plant hides it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil_tuner.gains import Gains
from hil_tuner.runner.safety.pid_law import PidLaw
from hil_tuner.sites import Loop
from hil_tuner.values import Floats

BINS_PER_HOLD = 16
FEWEST_PER_BIN = 2
FEWEST_BINS = 10
TERMS = ("proportional", "integral", "derivative")
TERM_FACTORS = (1.6, 1.6, 2.5)
"""How far each term may be off, either way."""
EVIDENCE = 3.0
"""Other gains must explain the output this many times better than the ones written."""


@dataclass(frozen=True, eq=False)
class Trace:
    """Signals are indexed `[loop, time]`."""

    time_s: Floats
    sp: Floats
    pv: Floats
    mv: Floats


def wrong_term(loop: Loop, gains: Gains, trace: Trace, index: int, hold_s: float) -> str | None:
    mv, (low, high) = trace.mv[index], loop.mv_range
    sample_s = float(np.median(np.diff(trace.time_s)))
    width = max(round(hold_s / sample_s / BINS_PER_HOLD), FEWEST_PER_BIN)
    law, rows = PidLaw(gains), []
    for time_s, sp, pv in zip(
        trace.time_s.tolist(), trace.sp[index].tolist(), trace.pv[index].tolist(), strict=True
    ):
        law.step(time_s, sp, pv)
        rows.append((law.proportional, law.integral, law.derivative))
    free = (low < mv) & (mv < high)
    breaks = (np.diff(trace.time_s) > max(width, 4) * sample_s) | ~free[1:] | ~free[:-1]
    binned = _binned_between(np.flatnonzero(breaks) + 1, np.column_stack([mv, rows]), width)
    if len(binned) < FEWEST_BINS:
        return None
    output, *terms = binned.T
    as_written = float(np.std(output - sum(terms)))
    at_best, factors = _unexplained(output, terms)
    if as_written < EVIDENCE * at_best:
        return None
    # An output that is published a scan late looks like a change of the derivative.
    lag_share = 2 * sample_s / gains.td_s if gains.td_s else 0.0
    wrong = [
        (abs(factor - 1) * float(np.std(term)), name, factor)
        for name, term, factor, bound, slack in zip(
            TERMS, terms, factors, TERM_FACTORS, (0, 0, lag_share), strict=True
        )
        if not 1 / bound - slack <= factor <= bound + slack
    ]
    size, name, factor = max(wrong, default=(0.0, "", 1.0))
    if size <= 0.03 * float(np.std(output)):
        return None
    return f"the PLC's {name} action is {factor:.2g} times what was written"


def _bins(signal: Floats, width: int) -> Floats:
    return signal[: len(signal) // width * width].reshape(-1, width)


def _unexplained(signal: Floats, columns: Sequence[Floats]) -> tuple[float, Floats]:
    """The root mean square that the columns and a constant leave of a signal, and the columns' factors."""
    basis = np.column_stack([*(column - column.mean() for column in columns), np.ones(len(signal))])
    factors = np.linalg.lstsq(basis, signal, rcond=None)[0]
    return float(np.sqrt(np.mean((signal - basis @ factors) ** 2))), np.asarray(factors[:-1], dtype=float)


def _binned_between(gaps: np.ndarray, columns: Floats, width: int) -> Floats:
    """Each stretch less its own mean, since nobody saw what the PID integrated in a gap or at a stop."""
    stretches = [np.empty((0, columns.shape[1]))]
    for stretch in np.split(columns, gaps):
        if len(stretch) >= 3 * width:
            # The first bin holds the start of the derivative's filter, whose state is unknown.
            means = np.column_stack([_bins(column, width).mean(axis=1)[1:] for column in stretch.T])
            stretches.append(means - means.mean(axis=0))
    return np.vstack(stretches)
