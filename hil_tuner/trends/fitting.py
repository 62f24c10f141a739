"""A trend's model, as the command line and the service report it."""

from typing import Any

import numpy as np

from hil_tuner.design.measures import rga
from hil_tuner.errors import Refused
from hil_tuner.identification import identify
from hil_tuner.identification.result import Identification
from hil_tuner.trends.old_gains import with_old_gains
from hil_tuner.trends.reader import Trend
from hil_tuner.values import Value


class Fitted(Value):
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    samples: int
    identification: Identification

    def summary(self) -> dict[str, Any]:
        """Without the trace. The model keeps its variants, so that a design from it holds over them."""
        found = self.identification
        return {
            **self.model_dump(mode="json", exclude={"identification"}),
            **found.model_dump(mode="json", exclude={"model", "trace"}),
            "reason": found.verdict.reason,
            "rga": rga(found.model),
            "model": found.model.model_dump(mode="json", exclude_none=True),
        }


def fit_trend(trend: Trend) -> Fitted:
    """A weak record gives a model too: its verdict says so. Raises `Refused` if there is nothing to fit."""
    _refuse_still_mv(trend)
    found = with_old_gains(identify(trend.record), trend.feedback, trend.inputs)
    weak = [] if found.verdict.grade == "good" else ["The record is weak: do not rely on this model alone."]
    model = found.model.model_copy(update={"verdict": found.verdict, "directions": trend.record.directions})
    warnings = (*trend.warnings, *found.warnings, *weak)
    found = found.model_copy(update={"model": model, "warnings": warnings})
    return Fitted(
        inputs=trend.inputs, outputs=trend.outputs, samples=len(trend.record.time_s), identification=found
    )


def _refuse_still_mv(trend: Trend) -> None:
    record = trend.record
    levels = np.vstack([record.mv, record.mv_before]) if record.mv_before else record.mv
    for name, mv in zip(trend.inputs, levels.T, strict=True):
        if len(mv) and np.ptp(mv) <= 1e-12 * abs(mv[0]):
            raise Refused(
                f"{name} never moves from {mv[0]:g}, so there is nothing to fit. If it was stepped just "
                "before the file's first row, give its earlier value with --input-before. "
                "A window (--start-s, --end-s) must include the step."
            )
