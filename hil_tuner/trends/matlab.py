"""From a MATLAB file's variables to rows of text, with a column for each vector of the trend's length.

A struct's field is named `log.pv`. A matrix's column, and an element of a cell or struct array, is named by
its number from 1, as in `data.2`.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hil_tuner.errors import BadInput
from hil_tuner.trends import limits, mat_file
from hil_tuner.trends.cells import folded, shown

_CHUNK_CELLS = 100_000
_MOST_LISTED = 30
_OBJECTS = (
    "Tables, timetables, timeseries, datetimes and other objects cannot be read outside MATLAB. "
    + mat_file.SAVE_AGAIN
)


@dataclass(frozen=True)
class _Vector:
    name: str
    values: np.ndarray


def rows(data: bytes, wanted: Sequence[str]) -> Iterator[list[str]]:
    """The names, and then the values."""
    variables, passed_over = mat_file.variables(data)
    vectors = []
    for name, value in variables.items():
        for vector in _vectors(_name(name), value):
            vectors.append(vector)
            limits.check_arrays(len(vectors))
    advice = f". {_OBJECTS}" if passed_over else ""
    if len(vectors) < 2:
        raise BadInput(f"holds fewer than two vectors of numbers{advice}")
    names = [name for name in wanted if not name.strip().isdigit()]
    named = [_named(vectors, name, advice) for name in names]
    if len({len(vector.values) for vector in named}) > 1:
        raise BadInput(f"its vectors differ in length: {_listing(named)}")
    columns = _columns(vectors, named, by_name=0 < len(names) == len(wanted))
    length = len(columns[0].values)
    limits.check_rows(length)
    limits.check_columns(len(columns))
    limits.check_cells(length * len(columns))
    yield [column.name for column in columns]
    step = _CHUNK_CELLS // len(columns)
    for start in range(0, length, step):
        cells = (map(_text, column.values[start : start + step].tolist()) for column in columns)
        yield from map(list, zip(*cells, strict=True))


def _name(name: str) -> str:
    """A damaged file has any bytes there."""
    return re.sub(r"[^!-~]", "_", name[:63])


def _vectors(name: str, value: np.ndarray) -> Iterator[_Vector]:
    value = np.atleast_1d(value.squeeze())
    if value.ndim > 2 or not value.size:
        return
    if value.dtype.names:
        yield from _fields(name, value.ravel())
    elif value.ndim == 2:
        # There are more samples than signals, whichever way the matrix was saved.
        lines = value.T if len(value) >= len(value.T) else value
        for number, line in enumerate(lines, 1):
            yield from _column(name, number, line)
    elif value.dtype != object:
        yield from [_Vector(name, value)] if len(value) > 1 else []
    elif _holds_scalars(value):
        yield from _vectors_of_scalars(name, value)
    else:
        for number, member in enumerate(value, 1):
            if member is not None:  # SciPy's stand-in for a struct with no fields.
                yield from _vectors(f"{name}.{number}", np.asarray(member))


def _fields(name: str, structs: np.ndarray) -> Iterator[_Vector]:
    for field in structs.dtype.names or ():
        members = structs[field]
        if _holds_scalars(members):  # An element for each sample.
            yield from _vectors_of_scalars(f"{name}.{_name(field)}", members)
            continue
        for number, member in enumerate(members, 1):
            owner = f"{name}.{number}" if len(members) > 1 else name
            yield from _vectors(f"{owner}.{_name(field)}", np.asarray(member))


def _column(name: str, number: int, line: np.ndarray) -> Iterator[_Vector]:
    """A cell array that came from a spreadsheet has each column's name on top."""
    if line.dtype == object and _holds_scalars(line):
        top, last = _scalar(line[0]), _scalar(line[-1])
        if isinstance(top, str) and top[:1].isalpha() and (not isinstance(last, str) or last[:1].isdigit()):
            return _vectors_of_scalars(f"{name}.{shown(top)}", line[1:])
    return _vectors(f"{name}.{number}", line)


def _holds_scalars(members: np.ndarray) -> bool:
    return all(each.size <= 1 and each.dtype.kind in "biufU" for each in map(np.asarray, members))


def _scalar(member: np.ndarray) -> object:
    return member.item() if member.size else None


def _vectors_of_scalars(name: str, members: np.ndarray) -> Iterator[_Vector]:
    if len(members) > 1:
        yield _Vector(name, np.array([_scalar(member) for member in members], object))


def _named(vectors: Sequence[_Vector], wanted: str, advice: str) -> _Vector:
    """By its full name, or by the end of it: `pv` finds `log.pv`."""
    found = (
        [each for each in vectors if each.name == wanted.strip()]
        or [each for each in vectors if folded(each.name) == folded(wanted)]
        or [each for each in vectors if folded(each.name).endswith(f".{folded(wanted)}")]
    )
    if not found:
        raise BadInput(f"has no vector {shown(wanted)!r}, only {_listing(vectors)}{advice}")
    if len(found) > 1:
        raise BadInput(f"{shown(wanted)!r} may be any of {_listing(found)}. Give the full name")
    return _Vector(wanted, found[0].values)


def _columns(vectors: Sequence[_Vector], named: Sequence[_Vector], by_name: bool) -> list[_Vector]:
    """Those as long as the named ones or, without names, of the length that holds the most values."""
    lengths = Counter(len(vector.values) for vector in named or vectors)
    length = max(lengths, key=lambda each: (lengths[each] > 1, each * lengths[each]))
    chosen = {id(vector.values): vector for vector in named}
    return [
        chosen.get(id(vector.values), vector)
        for vector in vectors
        # Text that was not asked for may be the timestamps.
        if len(vector.values) == length
        and (not by_name or id(vector.values) in chosen or vector.values.dtype.kind in "UO")
    ]


def _listing(vectors: Sequence[_Vector]) -> str:
    listed = ", ".join(f"{shown(each.name)!r} ({len(each.values)} values)" for each in vectors[:_MOST_LISTED])
    return listed + (", …" if len(vectors) > _MOST_LISTED else "")


def _text(value: object) -> str:
    """Spelt so that the decimal mark is beyond doubt."""
    if value is None or value != value:
        return ""
    return f"{value:.17e}" if isinstance(value, float) else str(value)
