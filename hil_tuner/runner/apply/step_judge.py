"""Judges new gains on the plant that their own verification shows. No I/O.

The model is fitted again on that record alone, with the disturbance. The gains fail if that plant is not the
one that they were made for, or if they are fragile on it or worse than the old ones. They pass only once the
record has fixed each loop's response: until then it has proved nothing.
"""

from dataclasses import dataclass

import numpy as np

from hil_tuner.design.improvement import Improvement
from hil_tuner.design.measures import variant_scores
from hil_tuner.design.spec import Design
from hil_tuner.errors import Refused
from hil_tuner.model import Model
from hil_tuner.record import Record

MODEL_ERROR = 0.6
"""The mismatch that a fitted model may show. A loop that does not respond at all has 1."""
PROVED = 0.2
"""The largest standard deviation of the mismatch at which a record proves anything."""
PEAK_SLACK, ERROR_SLACK = 1.3, 1.2
"""How far the gains may pass their own peak, and the old gains' error: a short record is coarse."""
CONDEMNED, ACQUITTED = 0.2, 0.5
"""The shares of the refit's variants, on which the gains do well, that fail them and that pass them."""
RADIANS_PER_HOLD = 2.5
"""Gives the frequency near which the closed loops work."""
SETTINGS_HINT = "check the form and the units in [controller]"


@dataclass(frozen=True)
class Promise:
    """What the verification is to bear out."""

    names: tuple[str, ...]
    model: Model
    new: Design
    old: Design | None
    """None if the old gains were zero."""
    peak: float
    """The larger of the robustness bound and the new gains' peak on the model."""
    hold_s: float


@dataclass(frozen=True)
class Finding:
    passed: bool
    final: bool
    """More steps would not change it."""
    reason: str
    mismatch: tuple[float, ...]
    allowed: tuple[float, ...]


def judge(promise: Promise, record: Record) -> Finding:
    # The runner's own process is spared the import of SciPy.
    from hil_tuner.identification.refit import refit

    try:
        found = refit(record, promise.model)
    except Refused as error:
        ones = (1.0,) * len(promise.names)
        return Finding(False, False, f"the steps proved nothing. {error}", ones, ones)
    mismatch, spread = _mismatch(promise, found)
    allowed = np.hypot(MODEL_ERROR, 3 * spread)
    passed, final, reason = _verdict(promise, found, mismatch, allowed, float(spread.max()))
    return Finding(passed, final, reason, tuple(mismatch.tolist()), tuple(allowed.tolist()))


def _mismatch(promise: Promise, found: Model) -> tuple[np.ndarray, np.ndarray]:
    """How far each loop's own response is from the model's, as a share of it, and how unsure that is."""
    omega = np.array([RADIANS_PER_HOLD / promise.hold_s])
    expected, *responses = (
        np.array([paths[k][k].response(omega)[0] for k in range(found.loops)])
        for paths in (promise.model.paths, found.paths, *found.variants)
    )
    best, *variants = np.array(responses) / expected
    spread = np.sqrt(np.mean(np.abs(np.array(variants) - best) ** 2, axis=0))
    return np.minimum(np.abs(best - 1), 1e6), np.minimum(spread, 1e6)


def _verdict(
    promise: Promise, found: Model, mismatch: np.ndarray, allowed: np.ndarray, spread: float
) -> tuple[bool, bool, str]:
    if (mismatch > allowed).any():
        loop = int(np.argmax(mismatch / allowed))
        return (
            False,
            True,
            (
                f"loop {promise.names[loop]!r}: the plant's response differs from the model's by {mismatch[loop]:.0%}, "
                f"where {allowed[loop]:.0%} is allowed. If the plant has changed since the test, tune again"
            ),
        )
    new = variant_scores(found, promise.new.gains, promise.new.compensators)
    robust = new.peak <= PEAK_SLACK * promise.peak
    better = np.ones_like(robust)
    if promise.old:
        old = variant_scores(found, promise.old.gains, promise.old.compensators)
        better = Improvement(old, new, promise.peak).on_each(ERROR_SLACK)
    share, peak = float(np.mean(robust & better)), float(np.median(new.peak))
    robustness = f"have a peak of {peak:.2f}" if np.isfinite(peak) else "are unstable"
    if spread <= PROVED and share >= ACQUITTED:
        return (
            True,
            True,
            (
                f"The steps show the model's response to {max(mismatch.max(), 0.01):.0%}. On the plant that they "
                f"show, the new gains {robustness}."
            ),
        )
    if spread > PROVED or share > CONDEMNED:
        return (
            False,
            False,
            (
                "the steps proved nothing, since they were too small against the noise and the loads. Wider "
                "limits allow larger ones"
            ),
        )
    flaw = robustness if robust.mean() <= better.mean() else "leave more error than the old ones"
    return False, True, f"on the plant that the steps show, the new gains {flaw}. Tune again"
