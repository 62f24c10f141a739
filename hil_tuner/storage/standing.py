"""How one loop stood when a run last read it."""

from typing import Literal, TypeAlias

from hil_tuner.values import Value

Mode: TypeAlias = Literal["auto", "manual", "other", "unknown"]
GainsInForce: TypeAlias = Literal["old", "new", "other", "unknown"]

_MODES = {"auto": "in auto", "manual": "in manual", "other": "in neither auto nor manual"}
_GAINS = {
    "old": "its old gains",
    "new": "the new gains",
    "other": "gains that are neither the old nor the new",
}


class Standing(Value):
    loop: str
    mode: Mode = "unknown"
    mv: float | None = None
    sp: float | None = None
    gains: GainsInForce = "unknown"
    kept: tuple[str, ...] = ()
    """What was left as somebody else had set it."""

    @property
    def sentence(self) -> str:
        if self.mode == "unknown":
            return f"Loop {self.loop!r} could not be read, so its state is not known."
        facts = [
            f"{name} {value:.5g}"
            for name, value in (("output", self.mv), ("set point", self.sp))
            if value is not None
        ]
        return f"Loop {self.loop!r} is {_MODES[self.mode]}, with {', '.join(facts)} and {_GAINS[self.gains]}."
