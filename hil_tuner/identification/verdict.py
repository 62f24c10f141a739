"""Says in plain words how far a model can be trusted, and what to try next."""

import math
from collections.abc import Sequence

import numpy as np

from hil_tuner.identification.result import PathEstimate, Verdict
from hil_tuner.identification.solver import Fit
from hil_tuner.identification.uncertainty import independence, sign_is_sure, slow_gain
from hil_tuner.model import Model
from hil_tuner.record import Record
from hil_tuner.values import Floats

MORE_SIGNAL = (
    "The response must stand out more from the noise: allow larger moves (wider limits) or a longer test."
)
FEWEST_READINGS = 4
FEWEST_ROWS = 6
LATE_MOVEMENT = 0.4
"""Under this share of a PV's standard deviation, the record's second half adds nothing to its start."""
CRITICAL_SPREAD = 0.15
NEARLY_SINGULAR_RGA = 8.0
POOR_FIT_PERCENT = 50.0
UNSURE_PAIRING = Verdict(
    grade="uncertain",
    reason="The sign of det G(0) is uncertain, and the stability of both loops together rests on it.",
    advice=f"{MORE_SIGNAL} If both MVs have nearly the same effect, control only one of the PVs.",
)
REFUSED_PAIRING = UNSURE_PAIRING.model_copy(update={"grade": "refused"})


def judge(
    model: Model,
    estimates: Sequence[Sequence[PathEstimate]],
    fit_percent: Sequence[float],
    record: Record,
    fits: Sequence[Fit],
) -> Verdict:
    if (refusal := _refusal(model, record)) is not None:
        return refusal
    percent, loop = min((percent, loop) for loop, percent in enumerate(fit_percent))
    if percent < POOR_FIT_PERCENT:
        return Verdict(
            grade="uncertain",
            reason=f"The model explains only {max(math.floor(percent), 0)}% of the PV of loop {loop + 1}.",
            advice=f"Test when the plant is quiet. {MORE_SIGNAL}",
        )
    row_s = float(np.median(np.diff(record.time_s)))
    for loop, row in enumerate(model.paths):
        if not row[loop].integrating and row[loop].residence_s < FEWEST_ROWS * row_s:
            return Verdict(
                grade="uncertain",
                reason=f"The PV of loop {loop + 1} answers within {FEWEST_ROWS} rows, too few to show how.",
                advice="Record it faster.",
            )
    if not pairing_is_sure(model, record):
        return UNSURE_PAIRING
    for loop in range(model.loops):
        if not estimates[loop][loop].certain:
            return Verdict(
                grade="uncertain",
                reason=f"The record does not fix the static gain of loop {loop + 1}.",
                advice="Record for longer, with some moves held until the PV starts to level off.",
            )
        if _start_is_unknown(fits, record) and _all_at_first(record.pv[:, loop]):
            return Verdict(
                grade="uncertain",
                reason=f"The PV of loop {loop + 1} answers mostly to moves that came before the record.",
                advice="Give the MV's earlier value (--input-before), or start the record earlier.",
            )
        # A bump test's variants are spread on purpose, for a plant that is not quite linear.
        if not fits[loop].series.tolerance and _critical_spread(model, loop) > CRITICAL_SPREAD:
            return Verdict(
                grade="uncertain",
                reason=f"The record does not fix the dead time and the fast response of loop {loop + 1}.",
                advice="Record some sharp moves of the MV, with samples well within the dead time.",
            )
    return Verdict(grade="good", reason="The data fixes each loop's gain, direction and speed.")


def _start_is_unknown(fits: Sequence[Fit], record: Record) -> bool:
    """Whether the MVs were already on the move, from values that nothing shows."""
    return not (record.mv_before or fits[0].series.still_at_start or any(fit.from_zero for fit in fits))


def _all_at_first(pv: Floats) -> bool:
    pv = pv[np.isfinite(pv)]
    return bool(np.std(pv[len(pv) // 2 :]) < LATE_MOVEMENT * np.std(pv))


def _critical_spread(model: Model, loop: int) -> float:
    """How far the variants' responses are from the model's, where that lags by 135 degrees."""
    path = model.paths[loop][loop]
    omega = np.geomspace(0.1 / max(path.residence_s, model.sample_s), np.pi / model.sample_s, 200)
    response = path.response(omega)
    phase = np.unwrap(np.angle(response * np.sign(path.gain))) - omega * model.sample_s / 2
    at = int(np.argmax(phase < -0.75 * np.pi))
    others = np.array([paths[loop][loop].response(omega[at : at + 1])[0] for paths in model.variants])
    return float(np.quantile(np.abs(others / response[at] - 1), 0.68))


def too_coarse(record: Record) -> Verdict | None:
    """A PV that only flips between neighbouring readings fits almost any model, even of the wrong sign."""
    for loop, pv in enumerate(record.pv.T):
        if 1 < (count := len(np.unique(pv[np.isfinite(pv)]))) < FEWEST_READINGS:
            return Verdict(
                grade="refused",
                reason=f"The PV of loop {loop + 1} shows only {count} different readings.",
                advice="The response must span more steps of the sensor: allow larger moves (wider limits).",
            )
    return None


def _refusal(model: Model, record: Record) -> Verdict | None:
    plants, record_s = (model.paths, *model.variants), record.length_s
    for loop in range(model.loops):
        if model.paths[loop][loop].absent:
            return Verdict(
                grade="refused",
                reason=f"The PV of loop {loop + 1} does not answer to its own MV.",
                advice=f"Check the actuator, and that the PV and MV belong together. {MORE_SIGNAL}",
            )
        if len({np.sign(slow_gain(paths[loop][loop], record_s)) for paths in plants}) > 1:
            return Verdict(
                grade="refused",
                reason=f"The data does not show whether more output raises or lowers PV {loop + 1}.",
                advice=MORE_SIGNAL,
            )
    if len(set(np.sign(_independences(model, record)))) > 1:
        return REFUSED_PAIRING
    return None


def _independences(model: Model, record: Record) -> list[float]:
    plants = (model.paths, *model.variants)
    return [independence(paths, record.length_s) for paths in plants] if model.loops == 2 else [1.0]


def pairing_is_sure(model: Model, record: Record) -> bool:
    """Whether the sign of `det G(0)` is clear of doubt, by the data or by the PIDs that held both loops."""
    signs = _independences(model, record)
    return sign_is_sure(signs) or (all(record.directions or (0,)) and min(signs) > 0)


def wrong_pairing(model: Model, record_s: float) -> bool:
    return model.loops == 2 and independence(model.paths, record_s) < 0


def pairing_warnings(model: Model, record_s: float) -> list[str]:
    if model.loops == 1:
        return []
    (g11, g12), (g21, g22) = ([slow_gain(path, record_s) for path in row] for row in model.paths)
    determinant = g11 * g22 - g12 * g21
    if not determinant:
        return ["The plant is singular: the MVs cannot set the PVs apart."]
    rga, warnings = g11 * g22 / determinant, []
    if rga < 0:
        warnings.append(f"The pairing is wrong (relative gain {rga:.2g}): swap the MVs between the loops.")
    elif rga < 0.4:
        warnings.append(
            f"Each PV answers more to the other loop's MV (relative gain {rga:.2g}): consider a swap."
        )
    if abs(rga) > NEARLY_SINGULAR_RGA:
        warnings.append(
            f"The plant is nearly singular (relative gain {rga:.3g}): the PVs are hard to set apart."
        )
    return warnings
