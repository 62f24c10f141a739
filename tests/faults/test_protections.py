"""The checker can fail. benchmarks/protections.py prints the runs that show it."""

import pytest

from tests.support.faults.protections import PROTECTIONS, first_failure


@pytest.mark.parametrize("protection", PROTECTIONS, ids=lambda protection: protection.name)
def test_the_checker_fails_without_it(protection):
    assert first_failure(protection)
