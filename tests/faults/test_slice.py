"""A quick slice of benchmarks/faults.py. Its `--show SEED` prints a run that fails here."""

import pytest

from tests.support.faults.cases import STAGES, Case, Setup, draw
from tests.support.faults.runs import run_case


@pytest.mark.parametrize("seed", range(60))
def test_a_run_with_faults_ends_right(seed):
    outcome = run_case(draw(seed))
    assert not outcome.wrongs, outcome


@pytest.mark.parametrize("plc", ["ours", "block", "released-block"])
@pytest.mark.parametrize(("stage", "state"), zip(STAGES, ("proposed", "applied", "rolled_back"), strict=True))
def test_a_run_without_faults_does_its_work(stage, state, plc):
    outcome = run_case(Case(0, Setup(stage=stage, plant="two", plc=plc, on_abort="manual")))
    assert (outcome.state, outcome.wrongs) == (state, [])
