"""A trend's model, checked against the old gains: those that held the plant must be stable on it."""

from collections.abc import Sequence

from hil_tuner.design.measures import measure
from hil_tuner.identification.result import Identification
from hil_tuner.model import Model
from hil_tuner.trends.feedback import Feedback
from hil_tuner.verdict import Verdict

_SIGN_RULE = "KP must be negative where more output lowers the PV, and positive elsewhere."


def with_old_gains(
    found: Identification, feedback: Sequence[Feedback], inputs: Sequence[str]
) -> Identification:
    """Gains that the log does not show holding the plant may really be unstable: they get only a warning."""
    warnings = [
        f"{name} moves as a PID of the opposite sign to --gains would move it. {_SIGN_RULE}"
        for name, each in zip(inputs, feedback, strict=False)
        if each.disputed
    ]
    in_auto = [loop for loop, each in enumerate(feedback) if each.in_auto]
    given = [loop for loop, each in enumerate(feedback) if each.gains]
    if all(feedback[loop].held for loop in in_auto) and _unstable(found.model, feedback, in_auto):
        found = found.with_verdict(_contradicted(found.verdict))
    elif set(in_auto) <= set(given) and _unstable(found.model, feedback, given):
        warnings.append(
            "The old gains are unstable on this model. If they do hold the plant, either the model is wrong, "
            f"or the sign or the units of --gains. {_SIGN_RULE}"
        )
    return found.model_copy(update={"warnings": (*warnings, *found.warnings)})


def _unstable(model: Model, feedback: Sequence[Feedback], closed: Sequence[int]) -> bool:
    """With these loops in auto, and any other in manual. False where the gains of one are unknown."""
    gains = [pid for loop in closed if (pid := feedback[loop].gains)]
    paths = tuple(tuple(model.paths[i][j] for j in closed) for i in closed)
    if not closed or len(gains) < len(closed):
        return False
    # No PID can hold a PV that none of the MVs reaches.
    if any(all(path.absent for path in row) for row in paths):
        return True
    return not measure(Model(sample_s=model.sample_s, paths=paths), gains).stable


def _contradicted(verdict: Verdict) -> Verdict:
    reason = "The old gains are unstable on this model, though the log shows them holding the plant."
    advice = (
        "Check the sign and the units of --gains. If they are right, the model is wrong: "
        "record some set-point steps, and log them faster."
    )
    if verdict.grade == "good":
        return Verdict(grade="uncertain", reason=reason, advice=advice)
    return Verdict(
        grade=verdict.grade, reason=f"{verdict.reason} {reason}", advice=f"{advice} {verdict.advice}".strip()
    )
