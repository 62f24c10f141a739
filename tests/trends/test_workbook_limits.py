"""A small workbook that would take minutes or gigabytes is refused before its XML is parsed."""

import pytest
from openpyxl.worksheet._reader import WorkSheetParser

from hil_tuner.errors import BadInput
from hil_tuner.trends import limits
from tests.support.trends import TIME_S, assert_clean, cells, edited, read, workbook

BOOK = workbook(cells(TIME_S.tolist()))
SHEET, STYLES = ("xl/worksheets/sheet1.xml", b"</sheetData>"), ("xl/styles.xml", b"</cellXfs>")
CELL = b"<c><v>1</v></c>"
TEXT = b'<row><c t="inlineStr"><is><t>%s</t></is></c></row>'
FORMATTING = "formatting than the limit of 16 MiB or 250,000 XML elements"


@pytest.mark.parametrize(
    ("place", "xml", "message"),
    [
        (SHEET, lambda: b"<row>" + CELL * 300_000 + b"</row>", "limit of 2,000 columns"),
        (SHEET, lambda: (b"<row>" + CELL * 1000 + b"</row>") * 501, "limit of 500,000 cells"),
        (SHEET, lambda: b"<row/>" * 2_100_000, "limit of 2,000,000 rows"),
        (SHEET, lambda: TEXT % (b"a" * 20 * 2**20), FORMATTING),
        (SHEET, lambda: b"<other/>" * 300_000, FORMATTING),
        (STYLES, lambda: b"<xf/>" * 300_000, FORMATTING),
        (STYLES, lambda: b" " * 17 * 2**20, FORMATTING),
        (("xl/styles.xml", b"<styleSheet"), lambda: b'<!DOCTYPE a [<!ENTITY b "c">]>', "XML entities"),
    ],
    ids=["wide row", "cells", "rows", "long text", "other elements", "styles", "long styles", "entities"],
)
def test_the_limit_is_named_before_a_row_is_parsed(monkeypatch, place, xml, message):
    parsed = []
    monkeypatch.setattr(limits, "MAX_CELLS", 500_000)
    monkeypatch.setattr(WorkSheetParser, "parse_row", parsed.append)
    with pytest.raises(BadInput, match=message):
        read(edited(BOOK, *place, xml()))
    assert not parsed


def test_many_styles_within_the_limit_are_no_obstacle():
    assert_clean(read(edited(BOOK, *STYLES, b"<xf/>" * 3000)))


def test_a_sheet_of_several_megabytes_is_read_whole():
    row = b"<row><c><v>%d</v></c>" + CELL * 2 + b" " * 2000 + b"</row>"
    added = b"".join(row % time_s for time_s in range(60, 2060))
    assert read(edited(BOOK, *SHEET, added)).record.time_s[-1] == 2059
