"""No warning is about rows outside the window."""

import pytest

from tests.support.trends import lines, read

CLEAN = lines()
"""Its rows are 1.5 s apart, from 0 to 58.5 s."""


def with_rows(at, *rows, base=CLEAN):
    return [*base[:at], *rows, *base[at + len(rows) :]]


QUALITY = lines("{t},{mv},{pv},Good", "Time,MV,PV,Quality")
LONG = lines("{t},MV,{mv}\n{t},PV,{pv}", "Time,Tag,Value")
PAIRED = lines("{t},{mv},{t},{pv}", "Time,MV,Time,PV")
LATE_FAULTS = {
    "a bad PV": (with_rows(31, "45.0,1250.25,Bad"), "PV: left out 1"),
    "a bad MV": (with_rows(31, "45.0,#N/A,38.1"), "MV: left out 1"),
    "bad quality": (with_rows(31, "45.0,1250.25,0,Bad", base=QUALITY), "PV: left out 1"),
    "a bad value in a long file": (with_rows(62, "45.0,PV,Bad", base=LONG), "PV: left out 1"),
    "a bad value in a paired file": (with_rows(31, "45,1250.25,45,Bad", base=PAIRED), "PV: left out 1"),
    "a bad value, newest first": ([CLEAN[0], *with_rows(31, "45.0,1250.25,Bad")[:0:-1]], "PV: left out 1"),
    "a bad time": (with_rows(31, "soon,1250.25,38.1"), "no readable time"),
    "rows out of order": (with_rows(31, CLEAN[32], CLEAN[31]), "out of order"),
    "a gap": ([*CLEAN, "600,1,1"], "no row from"),
    "other rows at the end": ([*CLEAN, *["1,2"] * 8], "unlike the others"),
}


@pytest.mark.parametrize("fault", LATE_FAULTS)
def test_a_fault_is_reported_only_within_the_window(fault):
    rows, warning = LATE_FAULTS[fault]
    for window in ({}, {"start_s": 30}):
        assert warning in " ".join(read(rows, **window).warnings)
    assert [line for line in read(rows, end_s=30).warnings if not line.startswith("Each signal")] == []


def test_the_count_and_the_example_are_those_of_the_window():
    rows = with_rows(31, "45.0,1250.25,Late", base=with_rows(3, "3.0,40.5,Early"))
    assert read(rows, start_s=10).warnings == (
        "PV: left out 1 of bad quality or with no number, such as 'Late' in row 32.",
    )


def test_a_window_without_a_time_column():
    rows = with_rows(31, "45.0,1250.25,Bad")
    assert read(rows, time=None, sample_s=1.5, end_s=44).warnings == ()
    assert "row 32" in read(rows, time=None, sample_s=1.5, end_s=45).warnings[0]
