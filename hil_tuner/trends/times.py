"""The time axis: which columns hold it, its unit, and the order of its rows."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hil_tuner.errors import BadInput
from hil_tuner.trends.cells import CLOCK, DATE, folded
from hil_tuner.trends.clocks import DURATION
from hil_tuner.trends.layout import Layout
from hil_tuner.trends.options import TimeUnit
from hil_tuner.values import Floats

SECONDS: dict[TimeUnit, float] = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "day": 86400.0,
}
_UNIT_WORDS: dict[TimeUnit, str] = {
    "ns": r"ns|nsecs?|nanos\w*",
    "us": r"[uμ]s|[uμ]secs?|micros\w*",
    "ms": r"ms|msecs?|millis\w*",
    "s": r"s|ss|se[ck]s?|seconds?|sekunden?",
    "min": r"mins?|minut\w+|mm",
    "h": r"h|hrs?|hours?|stunden?",
    "day": r"days?",
}
_HALF_DAY = re.compile(r"[ap]m", re.IGNORECASE)
_MILLISECONDS = re.compile(r"ms|msec|millitm|milliseconds?")
_COMPACT = r"(?:19|20)\d\d[01]\d[0-3]\d(?:[T_ ]\d{6}.*|\d{6}(?:[.,]\d+)?)"
_STAMP = re.compile(rf".*\d:\d.*|.*{DATE.pattern}.*|{_COMPACT}|{DURATION.pattern}", re.IGNORECASE)
_GROUPED_NUMBER = re.compile(r"\d{1,3}([. ]\d{3})+(,\d+)?")
_OVERLAP_ROWS = 8
_DATENUMS = (720_000, 770_000)
"""MATLAB counts days since the year 0."""


def is_stamped(layout: Layout, column: int) -> bool:
    return layout.mostly(column, _STAMP) and not layout.mostly(column, _GROUPED_NUMBER)


def stamp_columns(layout: Layout, column: int) -> list[int]:
    """The date, the time of day, and AM or PM, where each has a column of its own."""
    columns = [column]
    for other in (column + 1, column - 1):
        if len(columns) == 1 and layout.mostly(column, DATE) and layout.mostly(other, CLOCK):
            columns = [column, other]
        elif len(columns) == 1 and layout.mostly(column, CLOCK) and layout.mostly(other, DATE):
            columns = [other, column]
    return columns + [columns[-1] + 1] * layout.mostly(columns[-1] + 1, _HALF_DAY)


def milliseconds_column(layout: Layout, stamp: Sequence[int]) -> int | None:
    after = max(stamp) + 1
    return after if after < layout.width and _MILLISECONDS.fullmatch(folded(layout.names[after])) else None


def stated_unit(layout: Layout, column: int) -> TimeUnit | None:
    """The last unit in the column's name, under it or in its cells: `Time (ms)`, `mm:ss`, `15 ms`."""
    cell = "" if is_stamped(layout, column) else layout.typical[-1][column]
    heading = f"{layout.names[column]} {layout.units[column]} {cell}"
    heading = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading)
    for word in reversed(re.findall(r"[^\W\d_]+", folded(heading))):
        for unit, pattern in _UNIT_WORDS.items():
            if re.fullmatch(pattern, word):
                return unit
    return None


def in_seconds(values: Floats, unit: TimeUnit | None, notes: list[str]) -> Floats:
    """Plain numbers are seconds, unless they can only be a date in a known count."""
    known = values[np.isfinite(values)]
    if unit or len(known) < 2:
        return values * SECONDS[unit or "s"]
    for name, per_second in (("milliseconds", 1e3), ("microseconds", 1e6), ("nanoseconds", 1e9)):
        if known.min() / per_second > 5e8 and known.max() / per_second < 5e9:
            notes.append(f"The times were taken as {name} since 1970. --time-unit overrides that.")
            return np.asarray((values - known[0]) / per_second)
    if _are_days(known):
        counter = "MATLAB" if known[0] > _DATENUMS[0] else "a spreadsheet"
        notes.append(f"The times were taken as {counter}'s days. --time-unit overrides that.")
        return np.asarray(np.round((values - known[0]) * SECONDS["day"], 3))
    return values


def _are_days(known: Floats) -> bool:
    """A spreadsheet counts days since 1900, or a time of day in parts of a day. Their steps are not round."""
    steps = np.abs(np.diff(known))
    step = float(np.median(steps))
    if any(low < known.min() and known.max() < high for low, high in ((30_000, 80_000), _DATENUMS)):
        return step < 0.05 and not np.allclose(steps, np.round(steps, 3), rtol=0, atol=1e-8)
    tenths = step * SECONDS["day"] * 10
    return bool(
        known.min() >= 0
        and known.max() < 2
        and 0 < step < 1e-3
        and abs(tenths - round(tenths)) < 1e-3 * tenths
        and abs(step - float(f"{step:.2g}")) > 1e-4 * step
    )


def _falls(time_s: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The indexes from the older end of the file to the newer, and where among them the time goes back."""
    indexes, steps = np.arange(len(time_s)), np.diff(time_s)
    if np.sum(steps < 0) > np.sum(steps > 0):
        indexes = indexes[::-1]
    return indexes, np.flatnonzero(np.diff(time_s[indexes]) < 0) + 1


def first_out_of_order(time_s: Floats) -> int | None:
    indexes, falls = _falls(time_s)
    return int(indexes[falls[0]]) if len(falls) else None


def order(time_s: Floats, rows: NDArray[np.int64]) -> NDArray[np.intp]:
    """The indexes that put the rows oldest first. A clock that was set back is an error."""
    indexes, falls = _falls(time_s)
    time_s = time_s[indexes]
    if not len(falls):
        return indexes
    edges = np.r_[0, falls, len(time_s)]
    long = np.diff(edges) >= _OVERLAP_ROWS
    for k in np.flatnonzero(long[:-1] & long[1:]):
        before, after = time_s[edges[k] : edges[k + 1]], time_s[edges[k + 1] : edges[k + 2]]
        low, high = max(before[0], after[0]), min(before[-1], after[-1])
        if all(np.sum((low <= part) & (part <= high)) >= _OVERLAP_ROWS for part in (before, after)):
            raise BadInput(
                f"row {rows[indexes[falls[k]]]}: the time goes back by {before[-1] - after[0]:g} s, over "
                "rows already recorded. A clock was reset, or summer time ended. Keep one side of it"
            )
    return indexes[np.argsort(time_s, kind="stable")]


def spread(time_s: Floats, values: Floats) -> Floats:
    """Where stamps are coarser than the sampling, share each stamp's interval among its rows."""
    stamps, starts, counts = np.unique(time_s, return_index=True, return_counts=True)
    repeats = (np.diff(time_s) == 0) & (np.abs(np.diff(values, axis=0)) > 0).any(axis=1)
    if not repeats.any() or np.mean(counts > 1) < 0.25:
        return time_s
    if len(stamps) < 3:
        raise BadInput("its rows share one or two times. Leave out --time, and give --sample-s")
    tick, usual = float(np.median(np.diff(stamps))), np.median(counts)
    place = np.arange(len(time_s)) - np.repeat(starts, counts)
    shares = counts.astype(float)
    # The first and the last interval are recorded only in part.
    shares[[0, -1]] = np.maximum(shares[[0, -1]], usual)
    late = np.where(time_s == stamps[0], shares[0] - counts[0], 0)
    lengths = np.minimum(np.diff(stamps, append=np.inf), tick)
    return np.asarray(time_s + (place + late) * np.repeat(lengths / shares, counts))
