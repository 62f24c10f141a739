"""A run's life cycle. Every change of `state` and `restored` is a row of `TRANSITIONS`; any other raises."""

from collections.abc import Mapping
from enum import Enum, auto

from hil_tuner.storage import Run, State


class Outcome(Enum):
    """What has just happened to a run."""

    GAINS_PROPOSED = auto()
    GAINS_REFUSED = auto()
    """The data, or the state of the plant, supports no design."""
    STOPPED = auto()
    """It ended early, and what was still its own has been taken back."""
    WITHDRAWN = auto()
    """It ended with the PLC's gains as they were before this stage began."""
    ERROR = auto()
    """A test met bad input or a fault of the program, and has left nothing behind."""
    APPLY_BEGUN = auto()
    GAINS_VERIFIED = auto()
    ROLLBACK_BEGUN = auto()
    RESTORE_OVERDUE = auto()
    """A restore has failed, and is being tried again."""
    RESTORE_READ_BACK = auto()
    RESTORE_FAILED = auto()
    TEST_RECOVERY_BEGUN = auto()
    GAINS_RECOVERY_BEGUN = auto()
    ACCEPTED = auto()
    """Somebody has accepted the loops as they stand."""


_ACTIVE = tuple(state for state in State if state.active)

TRANSITIONS: Mapping[tuple[State, Outcome], tuple[State, bool]] = {
    # From a state and an outcome, to a state and whether the loops count as restored.
    (State.RUNNING, Outcome.GAINS_PROPOSED): (State.PROPOSED, True),
    (State.RUNNING, Outcome.GAINS_REFUSED): (State.REFUSED, True),
    (State.RUNNING, Outcome.STOPPED): (State.ABORTED, True),
    (State.RUNNING, Outcome.WITHDRAWN): (State.ABORTED, True),
    (State.RUNNING, Outcome.ERROR): (State.FAILED, True),
    (State.RUNNING, Outcome.TEST_RECOVERY_BEGUN): (State.RUNNING, False),
    (State.PROPOSED, Outcome.APPLY_BEGUN): (State.APPLYING, True),
    (State.APPLYING, Outcome.GAINS_VERIFIED): (State.APPLIED, True),
    (State.APPLYING, Outcome.STOPPED): (State.ROLLED_BACK, True),
    (State.APPLYING, Outcome.WITHDRAWN): (State.PROPOSED, True),
    (State.APPLYING, Outcome.GAINS_RECOVERY_BEGUN): (State.ROLLING_BACK, False),
    (State.APPLIED, Outcome.ROLLBACK_BEGUN): (State.ROLLING_BACK, True),
    (State.ROLLING_BACK, Outcome.STOPPED): (State.ROLLED_BACK, True),
    (State.ROLLING_BACK, Outcome.WITHDRAWN): (State.APPLIED, True),
    (State.ROLLING_BACK, Outcome.GAINS_RECOVERY_BEGUN): (State.ROLLING_BACK, False),
    (State.FAILED, Outcome.TEST_RECOVERY_BEGUN): (State.RUNNING, False),
    (State.FAILED, Outcome.GAINS_RECOVERY_BEGUN): (State.ROLLING_BACK, False),
    **{(state, Outcome.RESTORE_OVERDUE): (state, False) for state in _ACTIVE},
    **{(state, Outcome.RESTORE_READ_BACK): (state, True) for state in _ACTIVE},
    **{(state, Outcome.RESTORE_FAILED): (State.FAILED, False) for state in _ACTIVE},
    **{(state, Outcome.ACCEPTED): (State.FAILED, True) for state in (*_ACTIVE, State.FAILED)},
}


class IllegalTransition(RuntimeError):
    """A fault of the program, never of the plant or the user."""


def advance(run: Run, outcome: Outcome, **changes: object) -> Run:
    """The run after `outcome`, with `changes` to its other fields."""
    if (run.state, outcome) not in TRANSITIONS:
        raise IllegalTransition(f"run {run.id} is {run.state}, where {outcome.name} cannot happen")
    state, restored = TRANSITIONS[run.state, outcome]
    return amend(run, **changes).changed(state=state, restored=restored)


def amend(run: Run, **changes: object) -> Run:
    """The run with changes that leave its place in the life cycle alone."""
    if changes.keys() & {"state", "restored"}:
        raise IllegalTransition("state and restored change only by an outcome")
    return run.changed(**changes)
