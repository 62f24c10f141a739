"""What a fit found, and how far it can be trusted."""

from pydantic import ValidationInfo, field_validator

from hil_tuner.model import Model
from hil_tuner.values import Value
from hil_tuner.verdict import Verdict

__all__ = ["Identification", "PathEstimate", "Trace", "Verdict"]


class PathEstimate(Value):
    structure: str
    """In words, such as "two lags and a zero" or "no path"."""
    gain: float
    """The static gain or, for an integrator, the slope per second."""
    gain_low: float | None
    """With `gain_high`, the 90% interval. None is an open end: the path may be an integrator."""
    gain_high: float | None
    certain: bool
    """Whether the data fixes the gain's sign, and its size within a factor of about 1.5."""


class Trace(Value):
    """The fit against the data, thinned for a plot. Each series is indexed `[loop][point]`."""

    time_s: tuple[float, ...]
    mv: tuple[tuple[float, ...], ...]
    pv: tuple[tuple[float | None, ...], ...]
    fit: tuple[tuple[float, ...], ...]


class Identification(Value):
    verdict: Verdict
    model: Model
    """It is given the verdict, which so goes wherever the model goes."""
    estimates: tuple[tuple[PathEstimate, ...], ...]
    """Indexed as `model.paths`."""
    fit_percent: tuple[float, ...]
    """`100 (1 - |y - fit| / |y - mean y|)` for each PV."""
    warnings: tuple[str, ...] = ()
    linear: bool = True
    """False where the record shows more than a linear plant, loads and noise."""
    trace: Trace

    @field_validator("model")
    @classmethod
    def _carries_verdict(cls, model: Model, fields: ValidationInfo) -> Model:
        return model.with_verdict(fields.data["verdict"]) if "verdict" in fields.data else model

    def with_verdict(self, verdict: Verdict) -> "Identification":
        """Use this to change the verdict: `model_copy` would leave the old one in the model."""
        return self.model_copy(update={"verdict": verdict, "model": self.model.with_verdict(verdict)})
