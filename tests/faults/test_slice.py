"""A quick slice of benchmarks/faults.py. Its `--show SEED` prints a run that fails here."""

import itertools

import pytest

from tests.support.faults.cases import STAGES, Case, Setup, draw
from tests.support.faults.runs import run_case

NARROW = {
    "a stop of the PLC beside a write": (3704, 9787, 19001, 10040, 3148, 13457, 16676, 7910, 38165),
    "a PID that is upset as it goes to manual": (4098, 8112, 228, 10302, 9591, 3849, 25059, 33074),
    "a PID that lets go late": (13832, 849, 908, 13923),
    "an act just after a bump": (19100, 17193, 11391, 487, 1527, 15851, 19069, 22247, 35538),
    "an act beside a change of mode": (9792, 17115, 9267, 12738, 18787, 12934, 19951, 12980, 4070),
    "a write of ours that is overtaken": (12568, 33021),
    "a ramp beside an act": (11133, 14573, 14802, 21052, 31168, 30135, 4976),
}
"""Seeds whose faults land in windows that a short sweep would miss."""


@pytest.mark.parametrize("seed", [*range(40), *itertools.chain(*NARROW.values())])
def test_a_run_with_faults_ends_right(seed):
    outcome = run_case(draw(seed))
    assert not outcome.wrongs, outcome


@pytest.mark.parametrize("plc", ["ours", "block", "released-block"])
@pytest.mark.parametrize(("stage", "state"), zip(STAGES, ("proposed", "applied", "rolled_back"), strict=True))
def test_a_run_without_faults_does_its_work(stage, state, plc):
    outcome = run_case(Case(0, Setup(stage=stage, plant="two", plc=plc, on_abort="manual")))
    assert (outcome.state, outcome.wrongs) == (state, [])
