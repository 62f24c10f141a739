"""Finds the header and the first row of data among a file's first rows, and columns by name or number."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from hil_tuner.errors import BadInput
from hil_tuner.trends import limits
from hil_tuner.trends.cells import BLANKS, CLOCK, DATE, bare, folded, is_value, shown

Row: TypeAlias = list[str]

_UNIT = re.compile(r"\s*(?:\(.*\)|\[.*\])$")
EXPORT_KEY = "hil_tuner_export"
"""The name of a column that marks a run's export."""
_HEADER_MARKS = {"header:", EXPORT_KEY}
"""Studio 5000's, and our own."""
_MOST_LISTED = 30
_TYPICAL_ROWS = 40


@dataclass(frozen=True)
class Layout:
    first: int
    """The index of the first row of data."""
    width: int
    cells: int
    """How many cells a row of data has. A header may name more."""
    header: Row
    """As it stands in the file; empty if there is none."""
    names: tuple[str, ...]
    """One for each column; "" where it has none."""
    units: tuple[str, ...]
    """What stands between the header and the data, for each column."""
    values: tuple[int, ...]
    """The columns that mostly hold numbers or times."""
    typical: tuple[Row, ...]
    """Some rows of data, each of the full width."""

    def label(self, column: int) -> str:
        return shown(self.names[column]) or f"column {column + 1}"

    def mostly(self, column: int, pattern: re.Pattern[str]) -> bool:
        cells = [bare(row[column]) for row in self.typical if 0 <= column < self.width and bare(row[column])]
        return 2 * sum(len(cell) < 60 and bool(pattern.fullmatch(cell)) for cell in cells) > len(cells)

    def named(self, name: str) -> list[int]:
        """The columns of that name or, failing that, of that name with a unit."""
        for form in (bare, folded, _without_unit):
            wanted = bare(name) if form is bare else folded(name)
            if wanted and (found := [k for k, each in enumerate(self.names) if form(each) == wanted]):
                return found
        return []

    def find(self, wanted: Sequence[str]) -> list[int]:
        """Numbers count from 1 or, if one of them is 0, from 0."""
        origin = 0 if any(each.strip() == "0" for each in wanted) else 1
        columns = [self._find(each, origin) for each in wanted]
        for column, times in Counter(columns).items():
            if times > 1:
                raise BadInput(
                    f"{self.label(column)} is given twice among the time, inputs, outputs and set points"
                )
        return columns

    def _find(self, wanted: str, origin: int) -> int:
        found = self.named(wanted)
        if len(found) > 1:
            numbers = " and ".join(str(k + 1) for k in found[:_MOST_LISTED])
            raise BadInput(f"columns {numbers} are all called {shown(wanted)!r}. Give the number instead")
        if found:
            return found[0]
        if re.fullmatch(r"\s*[0-9]{1,9}\s*", wanted) and int(wanted) - origin < self.width:
            return int(wanted) - origin
        raise BadInput(f"has no column {shown(wanted)!r}. {self.listing()}")

    def listing(self) -> str:
        if not any(self.names):
            return f"No header fits its {self.width} columns, so give them by number, from 1"
        listed = ", ".join(f"{k + 1} {shown(name)!r}" for k, name in enumerate(self.names[:_MOST_LISTED]))
        return f"Its columns are {listed}" + (", …" if self.width > _MOST_LISTED else "")


def _without_unit(name: str) -> str:
    return _UNIT.sub("", folded(name[:200]))


def find_layout(head: Sequence[Row], wanted: Sequence[str], separator: str) -> Layout:
    typical = _typical(head)
    width = cells = max(map(_filled_width, typical))
    typical = [_padded(row, width) for row in typical]
    values = [
        k for k in range(width) if 2 * sum(is_value(r[k]) for r in typical) > sum(bool(r[k]) for r in typical)
    ]
    names = {folded(name) for name in wanted if not name.strip().isdigit()}

    # A header that holds the user's names is certain, whatever looks like data above it.
    scores = [_known_names(row, names) for row in head]
    certain = scores.index(max(scores)) if max(scores) >= max(min(len(names), 2), 1) else None
    start = 0 if certain is None else certain + 1
    first = next((k for k in range(start, len(head)) if _is_data(head[k], values, typical[0])), None)
    if first is None:
        raise BadInput(f"has no row of numbers in its first {limits.HEAD_ROWS} rows")
    at = certain if certain is not None else _header_above(head[:first], values)
    header = head[at] if at is not None else []
    between = [_padded(row, width) for row in head[at + 1 : first]] if at is not None else []
    between = [row for row in between if not any(map(is_value, row))]

    if separator == BLANKS:
        titles = _titles(_rejoined(header, names), typical)
    else:
        # Where a header has two rows, a name may stand in the upper one alone.
        above = head[at - 1] if at and len(head[at - 1]) == len(header) else header
        titles = [_title(cell) or _title(upper) for cell, upper in zip(header, above, strict=True)]
    if separator == "," and header and len(header) <= values[-1]:
        raise too_wide(first + 1, width, len(header))
    width = max(width, _filled_width(titles))
    units = [" ".join(bare(row[k]) for row in between if k < len(row)).strip() for k in range(width)]
    typical = [_padded(row, width) for row in typical]
    return Layout(
        first,
        width,
        cells,
        header,
        tuple(_padded(titles, width)),
        tuple(units),
        tuple(values),
        tuple(typical),
    )


def too_wide(row: int, cells: int, width: int) -> BadInput:
    return BadInput(
        f"row {row} has {cells} cells, not {width}. If numbers hold commas, save it with semicolons"
    )


def _typical(head: Sequence[Row]) -> list[Row]:
    """Rows of data, from the end of the head, where there is no title."""
    found: list[Row] = []
    for row in reversed(head):
        if len(row) > 1 and any(map(is_value, row)):
            found.append(row)
        if len(found) == _TYPICAL_ROWS:
            break
    if not found:
        raise BadInput(f"has no row of numbers, in two or more columns, in its first {limits.HEAD_ROWS} rows")
    usual = Counter(map(len, found)).most_common(1)[0][0]
    return [row for row in reversed(found) if len(row) == usual]


def _filled_width(row: Row) -> int:
    return max((k + 1 for k, cell in enumerate(row) if bare(cell)), default=0)


def _padded(row: Row, width: int) -> Row:
    return (row + [""] * width)[:width]


def _title(cell: str) -> str:
    return " ".join(bare(bare(cell).removeprefix("#")).split())


def _known_names(row: Row, names: set[str]) -> int:
    if any(bare(cell).lower() in _HEADER_MARKS for cell in row[:6]):
        return len(names) + 2
    texts = [_title(cell) for cell in row if not cell.lstrip("-").replace(".", "").isdigit()] if names else []
    return len(names & {form(text) for text in texts for form in (folded, _without_unit)})


def _is_data(row: Row, values: Sequence[int], typical: Row) -> bool:
    """Most of its filled cells hold values where the data does. A label such as `Start:` marks a title."""
    label = bare(row[0]) if row else "#"
    if label.startswith("#") or (label.endswith(":") and row[0] != typical[0]):
        return False
    if values[0] == 0 and label and not is_value(label):
        return False
    cells = [row[k] for k in values if k < len(row) and bare(row[k])]
    found = sum(map(is_value, cells))
    return (found > 1 and 2 * found >= len(cells)) or (0 < found == len(cells) and len(row) > 1)


def _header_above(rows: Sequence[Row], values: Sequence[int]) -> int | None:
    """The top one of the rows of words that stand just above the data: units stand under names."""
    found = None
    for k in reversed(range(len(rows))):
        cells = [bare(rows[k][column]) for column in values if column < len(rows[k])]
        words = sum(any(map(str.isalpha, cell)) and not is_value(cell) for cell in cells)
        enough = words >= max(len(values) - 1, min(len(values), 2)) and _filled_width(rows[k]) > 1
        full = enough and not bare(rows[k][0]).endswith(":")
        if full and (found is None or _is_units(rows[found])):
            found = k
        elif found is not None and any(map(bare, rows[k])):
            break
    return found


def _is_units(row: Row) -> bool:
    units = r"[\[(].*[\])]|%|°\w|deg ?\w|m?s|sec\w*|min\w*|h|\w+/\w+|bar|k?pa|ma"
    return any(re.fullmatch(units, folded(cell)) for cell in row)


def _rejoined(words: Row, names: set[str]) -> Row:
    """With the words of each name that the user gave in one cell again."""
    words = list(words)
    for name in sorted(names, key=len, reverse=True):
        size = len(name.split())
        for k in range(len(words)):
            if size > 1 and folded(" ".join(words[k : k + size])) == name:
                words[k : k + size] = [" ".join(words[k : k + size])]
    return words


def _titles(words: Row, typical: Sequence[Row]) -> Row:
    """The names in a header that was cut at every blank, or none if they cannot be matched to the columns."""
    titles: Row = []
    data = typical[0]
    for word in filter(None, map(_title, words)):
        if titles and len(words) > len(data) and (word[0] in "([" or word.isdigit()):
            titles[-1] += f" {word}"
        else:
            titles.append(word)
    # One name may stand over a timestamp that was cut into its date, its time of day, and AM or PM.
    for k, cell in enumerate(data):
        continues = cell.upper() in ("AM", "PM") or (
            k and CLOCK.fullmatch(cell) and DATE.fullmatch(data[k - 1])
        )
        if continues and titles and len(titles) < len(data):
            titles.insert(k, "")
    # R and pandas number the rows, in a column with no name.
    labels = [bare(row[0]) for row in typical]
    if titles and len(titles) == len(data) - 1 and all(map(str.isdecimal, labels)):
        titles = [""] * (int(labels[-1]) - int(labels[0]) == len(labels) - 1) + titles
    return titles if len(titles) == len(data) else []
