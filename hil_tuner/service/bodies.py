"""What the API takes."""

from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    StrictBool,
    StrictFloat,
    WithJsonSchema,
    field_validator,
)

from hil_tuner.design.spec import Spec, Structure
from hil_tuner.methods import METHODS
from hil_tuner.model import Model
from hil_tuner.trends import TrendOptions
from hil_tuner.trends.options import PER_LOOP
from hil_tuner.values import Value

Text = Annotated[str, Field(min_length=1, max_length=255)]

EXAMPLE_MODEL: dict[str, JsonValue] = {
    "sample_s": 0.5,
    "paths": [[{"num": [2.0], "den": [30.0, 1.0], "delay_s": 4.0}]],
}


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("must give a reason")
    return text


class Robustness(Value):
    model_config = ConfigDict(json_schema_extra={"examples": [{"ms": 1.4}]})

    ms: Annotated[StrictFloat, Field(ge=1.1, le=3.0)] | None = Field(
        default=None, description="The bound on Ms and Mt, from gentle (1.2) to tight (2.0)."
    )
    pi: StrictBool | None = Field(default=None, description="True asks for no derivative action.")


class Choice(Robustness):
    model_config = ConfigDict(json_schema_extra={"examples": [{"method": "simc", "ms": 1.4}]})

    method: Text = Field(default="optimal", json_schema_extra={"enum": list(METHODS)})
    options: dict[Text, StrictBool | StrictFloat | Text] = Field(
        default_factory=dict,
        max_length=32,
        description="The method's own settings: see `GET /api/v1/methods`.",
    )


class StartRequest(Choice):
    model_config = ConfigDict(json_schema_extra={"examples": [{"site": "column"}]})

    site: Text = Field(description="The site's `name`, or its file's name with or without `.toml`.")


class ApplyRequest(Value):
    model_config = ConfigDict(json_schema_extra={"examples": [{}]})

    override: Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_not_blank)] | None = Field(
        default=None, description="Why gains past the site's robustness bound are wanted. It is audited."
    )


class CompareRequest(Robustness):
    model_config = ConfigDict(json_schema_extra={"examples": [{"model": EXAMPLE_MODEL}]})

    model: Model

    def spec(self) -> Spec:
        structures = (Structure(derivative=not self.pi),) * self.model.loops
        return Spec(ms=self.ms or Spec().ms, structures=structures)


class DesignRequest(CompareRequest, Choice):
    model_config = ConfigDict(json_schema_extra={"examples": [{"model": EXAMPLE_MODEL, "ms": 1.4}]})

    def spec(self) -> Spec:
        return super().spec().model_copy(update={"options": self.options})


_Range = Annotated[
    tuple[float, float],
    BeforeValidator(lambda text: text.split(":")),
    WithJsonSchema({"type": "string", "examples": ["0:100"]}),
]


class FitQuery(TrendOptions):
    """A list is given as `inputs=A,B` or as `inputs=A&inputs=B`."""

    name: Text = Field(default="the trend", description="What messages call the file.")
    pv_ranges: tuple[_Range, ...] = Field(default=(), description="Each PV's range, as LOW:HIGH.")
    mv_ranges: tuple[_Range, ...] = Field(default=(), description="Each MV's range, as LOW:HIGH.")

    @field_validator("inputs", "outputs", *PER_LOOP, mode="before")
    @classmethod
    def _split(cls, given: list[str]) -> list[str]:
        return [part.strip() for part in given[0].split(",")] if len(given) == 1 else given
