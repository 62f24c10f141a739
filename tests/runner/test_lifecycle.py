"""The transition table, and that nothing in the runner goes round it."""

import ast
import itertools
from datetime import UTC, datetime
from pathlib import Path

import pytest

from hil_tuner import runner
from hil_tuner.design.spec import Spec
from hil_tuner.runner.lifecycle import TRANSITIONS, IllegalTransition, Outcome, advance, amend
from hil_tuner.storage import Run, State

NOW = datetime.now(UTC)
RUN = Run(
    id="r",
    site="s",
    loops=("a",),
    method="optimal",
    spec=Spec(),
    started_by="t",
    created_at=NOW,
    updated_at=NOW,
)


def after(*names):
    run = RUN
    for name in names:
        run = advance(run, Outcome[name])
    return run.state, run.exit_code


@pytest.mark.parametrize(
    ("outcomes", "state", "exit_code"),
    [
        ("GAINS_PROPOSED", "proposed", 0),
        ("GAINS_REFUSED", "refused", 3),
        ("ERROR", "failed", 3),
        ("RESTORE_OVERDUE", "running", 4),
        ("RESTORE_OVERDUE RESTORE_READ_BACK STOPPED", "aborted", 3),
        ("RESTORE_FAILED", "failed", 4),
        ("RESTORE_FAILED ACCEPTED", "failed", 3),
        ("RESTORE_FAILED TEST_RECOVERY_BEGUN STOPPED", "aborted", 3),
        ("GAINS_PROPOSED APPLY_BEGUN WITHDRAWN", "proposed", 0),
        ("GAINS_PROPOSED APPLY_BEGUN STOPPED", "rolled_back", 3),
        ("GAINS_PROPOSED APPLY_BEGUN GAINS_RECOVERY_BEGUN", "rolling_back", 4),
        ("GAINS_PROPOSED APPLY_BEGUN GAINS_VERIFIED", "applied", 0),
        ("GAINS_PROPOSED APPLY_BEGUN GAINS_VERIFIED ROLLBACK_BEGUN STOPPED", "rolled_back", 3),
        ("GAINS_PROPOSED APPLY_BEGUN GAINS_VERIFIED ROLLBACK_BEGUN WITHDRAWN", "applied", 0),
    ],
)
def test_the_ways_to_rest(outcomes, state, exit_code):
    assert after(*outcomes.split()) == (state, exit_code)


def test_every_move_outside_the_table_raises():
    illegal = set(itertools.product(State, Outcome)) - TRANSITIONS.keys()
    assert {(State.REFUSED, Outcome.APPLY_BEGUN), (State.RUNNING, Outcome.GAINS_VERIFIED)} <= illegal
    for state, outcome in illegal:
        with pytest.raises(IllegalTransition, match=outcome.name):
            advance(RUN.changed(state=state), outcome)


def test_gains_count_as_applied_only_by_a_verification_or_an_untouched_rollback():
    assert {key for key, (state, _) in TRANSITIONS.items() if state is State.APPLIED} == {
        (State.APPLYING, Outcome.GAINS_VERIFIED),
        (State.ROLLING_BACK, Outcome.WITHDRAWN),
    }
    assert {state for state, restored in TRANSITIONS.values() if not (restored or state.active)} == {
        State.FAILED
    }


@pytest.mark.parametrize("change", [{"state": State.APPLIED}, {"restored": True}])
def test_no_other_change_moves_a_run(change):
    assert amend(RUN, reason="why").reason == "why"
    with pytest.raises(IllegalTransition):
        amend(RUN, **change)


def test_only_the_table_sets_a_state():
    setters = {
        path.name
        for path in Path(runner.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.keyword) and node.arg in ("state", "restored")
    }
    assert setters == {"lifecycle.py"}
