"""How far a model can be trusted."""

from typing import Literal

from hil_tuner.values import Value


class Verdict(Value):
    grade: Literal["good", "uncertain", "refused"]
    reason: str
    advice: str = ""
    """What to try next."""


def left_by_run(run: Verdict, fit: Verdict | None) -> Verdict:
    """The verdict that a run leaves on its model.

    A run is also refused for its method's gains, which must not bar the model from every other method. So
    only the fit's own verdict can refuse the model, and any other refusal makes it uncertain.
    """
    if fit and fit.grade == "refused":
        return fit
    if run.grade != "refused":
        return run
    return Verdict(grade="uncertain", reason=f"Its run was refused. {run.reason}", advice=run.advice)
