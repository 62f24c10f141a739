"""How far a model can be trusted."""

from typing import Literal

from hil_tuner.values import Value


class Verdict(Value):
    grade: Literal["good", "uncertain", "refused"]
    reason: str
    advice: str = ""
    """What to try next."""
