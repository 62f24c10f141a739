"""What a user says about a trend."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from hil_tuner.gains import Gains
from hil_tuner.values import Value

TimeUnit: TypeAlias = Literal["ns", "us", "ms", "s", "min", "h", "day"]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
DecimalMark: TypeAlias = Literal["point", "comma"]
_Level: TypeAlias = Annotated[float, Field(gt=-1e30, lt=1e30)]
_FILTER_RATIO = 0.1
_GAIN_RANGE = (1e-12, 1e12)
PER_LOOP = ("setpoints", "gains", "input_before", "pv_ranges", "mv_ranges")
"""The options that have no entry, or one for each loop."""


def _ideal_form(given: object) -> object:
    """From `KP:TI[:TD]`, or those numbers in a sequence."""
    if given is None or given == "":
        return None
    if isinstance(given, Gains | dict):
        return given
    try:
        terms = given.split(":") if isinstance(given, str) else given
        kp, ti_s, *rest = [float(term) for term in terms] if isinstance(terms, Iterable) else []
        (td_s,) = rest or [0.0]
    except (TypeError, ValueError):
        raise ValueError("write each loop's PID as KP:TI or KP:TI:TD, such as 2.5:60,-0.8:120:5") from None
    low, high = _GAIN_RANGE
    if not low <= abs(kp) <= high:
        raise ValueError(f"KP must be from {low:g} to {high:g} in size")
    if not all(time_s == 0 or low <= time_s <= high for time_s in (ti_s, td_s)):
        raise ValueError(f"TI and TD must be from {low:g} to {high:g} seconds, or 0 for no such action")
    return Gains(kp=kp, ki=kp / ti_s if ti_s else 0.0, kd=kp * td_s, tf_s=_FILTER_RATIO * td_s)


_OldGains: TypeAlias = Annotated[
    Gains | None, BeforeValidator(_ideal_form), WithJsonSchema({"type": "string", "examples": ["2.5:60"]})
]


class TrendOptions(Value):
    """A column is given by its name or its number, from 1. A run's export needs none of these."""

    inputs: tuple[str, ...] = Field(
        default=(), max_length=2, description="Each loop's MV: its column or tag."
    )
    outputs: tuple[str, ...] = Field(
        default=(), max_length=2, description="Each loop's PV: its column or tag."
    )
    setpoints: tuple[str, ...] = Field(
        default=(), max_length=2, description="Each loop's set point, if it was logged: its column or tag."
    )
    gains: tuple[_OldGains, ...] = Field(
        default=(),
        description="Each loop's old PID, in the ideal form, in engineering units and seconds. "
        "KP is negative where more output lowers the PV.",
    )
    time: str | None = Field(default=None, description="The time column. A date beside it is found.")
    sample_s: float | None = Field(
        default=None,
        ge=1e-6,
        le=1e7,
        description="The time between rows or, if there is a time column, the controller's sample time.",
    )
    start_s: float | None = Field(default=None, description="Where to start, in seconds from the first row.")
    end_s: float | None = Field(default=None, description="Where to end, in seconds from the first row.")
    input_before: tuple[_Level, ...] = Field(default=(), description="Each MV's value before the first row.")
    pv_ranges: tuple[tuple[_Level, _Level], ...] = Field(default=(), description="Each PV's range.")
    mv_ranges: tuple[tuple[_Level, _Level], ...] = Field(default=(), description="Each MV's range.")
    time_unit: TimeUnit | None = Field(default=None, description="The unit of times that are plain numbers.")
    date_order: DateOrder | None = Field(default=None, description="The order of day, month and year.")
    decimal: DecimalMark | None = Field(default=None, description="The decimal mark.")
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1251.")
    sheet: str | None = Field(default=None, description="A workbook's sheet, by name or number.")

    @field_validator("setpoints", "gains")
    @classmethod
    def _none_if_all_are_empty(cls, entries: tuple[object, ...]) -> tuple[object, ...]:
        """An empty entry is a loop for which the user has none."""
        return entries if any(entries) else ()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        loops = len(self.inputs)
        if len(self.outputs) != loops:
            raise ValueError("inputs and outputs must name as many columns: one of each for each loop")
        if self.setpoints and not loops:
            raise ValueError("setpoints needs inputs and outputs too")
        for name in PER_LOOP:
            if loops and len(getattr(self, name)) not in (0, loops):
                raise ValueError(f"{name} needs one entry for each of the {loops} loops")
        if any(low >= high for low, high in self.pv_ranges + self.mv_ranges):
            raise ValueError("a range's low end must lie below its high end")
        if self.start_s is not None and self.end_s is not None and self.start_s >= self.end_s:
            raise ValueError("start_s must come before end_s")
        return self

    @property
    def signals(self) -> tuple[str, ...]:
        """The MVs, the PVs, and those set points that are given."""
        return (*self.inputs, *self.outputs, *filter(None, self.setpoints))

    @property
    def columns(self) -> tuple[str, ...]:
        return (*([self.time] if self.time else []), *self.signals)
