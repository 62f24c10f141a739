"""Judges the steps that verify new gains, in two ways. No I/O.

The PVs must follow the model's prediction, within what noise and ordinary model error explain. And each
output must follow the PID's equation from the measured PV. The second needs no model, so it can be strict: it
finds a wrong unit or form even where the plant hides it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil_tuner.design.spec import Design
from hil_tuner.gains import Gains
from hil_tuner.runner.apply.step_plan import Move, Point, Prediction
from hil_tuner.runner.safety.pid_law import PidLaw
from hil_tuner.sites import Loop, Site
from hil_tuner.storage.run import Verification
from hil_tuner.values import Floats

MODEL_ERROR = 0.5
"""The mismatch that a fitted model may show. A loop that does not respond at all has 1."""
WEAK_BOUND = 1.0
BINS_PER_HOLD = 12
FEWEST_PER_BIN = 3
FEWEST_BINS = 10
PLOTTED_POINTS = 600
TERMS = ("proportional", "integral", "derivative")
TERM_FACTORS = (1.6, 1.6, 2.5)
"""How far each term may be off, either way."""
EVIDENCE = 3.0
"""Other gains must explain the output this many times better than the ones written."""
SETTINGS_HINT = "check the form and the units in [controller]"


@dataclass(frozen=True, eq=False)
class Trace:
    """Signals are indexed `[loop, time]`."""

    time_s: Floats
    sp: Floats
    pv: Floats
    mv: Floats


def judge(
    site: Site,
    design: Design,
    prediction: Prediction,
    points: Sequence[Point],
    steps: Sequence[float],
    moves: Sequence[Move],
    trace: Trace,
) -> Verification:
    samples_per_hold = prediction.hold_s / float(np.median(np.diff(trace.time_s)))
    width = max(round(samples_per_hold / BINS_PER_HOLD), FEWEST_PER_BIN)
    predicted = prediction.pv_at(trace.time_s, moves)
    before = trace.time_s < moves[0].time_s
    troubles: list[str] = []
    mismatch, allowed = [], []
    for index, (loop, point) in enumerate(zip(site.loops, points, strict=True)):
        size, limit = _mismatch(trace.time_s, trace.pv[index], predicted[index], before, width, point.noise)
        mismatch.append(size)
        allowed.append(limit)
        # Behind a decoupler, the output is no longer one PID's own.
        if not design.compensators and (wrong := _wrong_term(loop, design.gains[index], trace, index, width)):
            troubles.insert(0, f"loop {loop.name!r}: {wrong}: {SETTINGS_HINT}")
        elif size > limit:
            troubles.append(
                f"loop {loop.name!r}: the PV strayed from the prediction by {size:.0%}, where {limit:.0%} is "
                f"allowed: a load may have struck, or else {SETTINGS_HINT}"
            )
    shown = slice(None, None, -(-len(trace.time_s) // PLOTTED_POINTS))
    centres = np.array([[point.pv] for point in points])
    return Verification.model_validate(
        {
            "passed": not troubles,
            "reason": troubles[0] if troubles else _praise(mismatch, allowed),
            "steps": steps,
            "mismatch": mismatch,
            "allowed": allowed,
            "time_s": (trace.time_s - trace.time_s[0])[shown].tolist(),
            "sp": trace.sp[:, shown].tolist(),
            "mv": trace.mv[:, shown].tolist(),
            "measured": trace.pv[:, shown].tolist(),
            "predicted": (centres + predicted)[:, shown].tolist(),
        }
    )


def _praise(mismatch: Sequence[float], allowed: Sequence[float]) -> str:
    if max(allowed) >= WEAK_BOUND:
        return "Nothing contradicts the prediction, but a step was too small against the noise to prove it."
    return f"The steps follow the prediction to {max(mismatch):.0%}."


def _bins(signal: Floats, width: int) -> Floats:
    return signal[: len(signal) // width * width].reshape(-1, width)


def _unexplained(signal: Floats, columns: Sequence[Floats]) -> tuple[float, Floats]:
    """The root mean square that the columns and a constant leave of a signal, and the columns' factors."""
    basis = np.column_stack([*(column - column.mean() for column in columns), np.ones(len(signal))])
    factors = np.linalg.lstsq(basis, signal, rcond=None)[0]
    return float(np.sqrt(np.mean((signal - basis @ factors) ** 2))), np.asarray(factors[:-1], dtype=float)


def _mismatch(
    time_s: Floats, pv: Floats, predicted: Floats, before: np.ndarray, width: int, noise: float
) -> tuple[float, float]:
    """The mismatch and its bound. An offset and a drift, which the test may have left, count for nothing."""
    time_s, error = _bins(time_s, width).mean(axis=1), np.median(_bins(pv - predicted, width), axis=1)
    scale = max(_unexplained(_bins(predicted, width).mean(axis=1), [time_s])[0], 1e-300)
    quiet = error[_bins(before, width).all(axis=1)]
    unrest = max(float(np.std(quiet)) if len(quiet) else 0.0, 1.25 * noise / np.sqrt(width))
    # Noise and model error are independent, so their squares add.
    return min(_unexplained(error, [time_s])[0] / scale, 1e6), min(
        float(np.hypot(MODEL_ERROR, 2 * unrest / scale)), 1e6
    )


def _binned_between_gaps(time_s: Floats, columns: Floats, width: int) -> Floats:
    """Each stretch less its own mean, since nobody saw what the PID integrated during a gap."""
    steps_s = np.diff(time_s)
    gaps = np.flatnonzero(steps_s > max(width, 4) * np.median(steps_s)) + 1
    stretches = [np.empty((0, columns.shape[1]))]
    for stretch in np.split(columns, gaps):
        if len(stretch) >= 3 * width:
            # The first bin holds the start of the derivative's filter, whose state is unknown.
            means = np.column_stack([_bins(column, width).mean(axis=1)[1:] for column in stretch.T])
            stretches.append(means - means.mean(axis=0))
    return np.vstack(stretches)


def _wrong_term(loop: Loop, gains: Gains, trace: Trace, index: int, width: int) -> str | None:
    mv, (low, high) = trace.mv[index], loop.mv_range
    if mv.min() <= low or mv.max() >= high:
        return None
    law, rows = PidLaw(gains), []
    for time_s, sp, pv in zip(
        trace.time_s.tolist(), trace.sp[index].tolist(), trace.pv[index].tolist(), strict=True
    ):
        law.step(time_s, sp, pv)
        rows.append((law.proportional, law.integral, law.derivative))
    binned = _binned_between_gaps(trace.time_s, np.column_stack([mv, rows]), width)
    if len(binned) < FEWEST_BINS:
        return None
    output, *terms = binned.T
    as_written = float(np.std(output - sum(terms)))
    at_best, factors = _unexplained(output, terms)
    if as_written < EVIDENCE * at_best:
        return None
    # An output that is published a scan late looks like a change of the derivative.
    lag_share = 2 * float(np.median(np.diff(trace.time_s))) / gains.td_s if gains.td_s else 0.0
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
