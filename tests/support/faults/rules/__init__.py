"""The checker. Each rule takes the evidence, and yields what is wrong with it."""

from tests.support.faults.rules import bumps, end_state, honesty, interlock, limits, ownership

RULES = {
    "override": ownership.check,
    "interlock": interlock.check,
    "limits": limits.check,
    "bump": bumps.check,
    "end-state": end_state.check,
    "honesty": honesty.check,
}


def judge(evidence):
    """Each wrong begins with the name of its rule."""
    return [f"{name}: {wrong}" for name, check in RULES.items() for wrong in dict.fromkeys(check(evidence))]
