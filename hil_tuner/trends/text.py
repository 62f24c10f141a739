"""From the bytes of a text file to its rows: the encoding, then the separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

import charset_normalizer

from hil_tuner.errors import BadInput
from hil_tuner.trends import limits
from hil_tuner.trends.cells import BLANKS, folded, is_value, shown

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950, 850, 437)]
_HEAD_BYTES = 1 << 16
_WORD = re.compile(r'"[^"]*"|\S+')
_DIGIT = re.compile(r"\d")
_SAMPLED_CELLS = 40
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f\x7f]")
_BINARY_SHARE = 0.03
"""Of control characters. Random bytes have a tenth."""


def encoding_of(data: bytes, given: str | None, names: Sequence[str]) -> str:
    """A code page changes only names and units, so the one that spells the user's column names is right."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if given:
        try:
            io.TextIOWrapper(io.BytesIO(data[:4]), given, "replace").read()
        except (LookupError, ValueError):
            raise BadInput(f"encoding: {shown(given)!r} is not a text encoding") from None
        return given
    head = data[:_HEAD_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if "\ufffd" not in codecs.getincrementaldecoder("utf-8")("replace").decode(head):
        return "utf-8"
    foreign = b"\n".join(line for line in head.splitlines()[:50] if not line.isascii())
    if all(name.isascii() for name in names) and not re.search(rb"[\x80-\xff]{3}", foreign):
        return _CODE_PAGES[0]
    guesses = [match.encoding for match in charset_normalizer.from_bytes(foreign, cp_isolation=_CODE_PAGES)]

    def names_found(page: str) -> int:
        text = folded(foreign.decode(page, "replace"))
        return sum(folded(name) in text for name in names)

    # UTF-8 comes last, for a file with one stray byte.
    return max([*guesses, *_CODE_PAGES, "utf-8"], key=names_found)


def is_binary(data: bytes, encoding: str) -> bool:
    head = data[:_HEAD_BYTES].decode(encoding, "replace").replace("\0", "")
    return len(_CONTROL.findall(head)) > _BINARY_SHARE * len(head) + 2


def count_lines(data: bytes) -> int:
    return max(data.count(b"\n"), data.count(b"\r"))


def lines(data: bytes, encoding: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding, "replace")
    while line := stream.readline(limits.MAX_LINE):
        if len(line) == limits.MAX_LINE:
            raise BadInput(f"has a line of more than the limit of {limits.MAX_LINE:,} characters")
        yield line


def separator_of(head: Sequence[str]) -> str:
    """The one that leaves the largest share of the cells with digits looking like values."""
    sample = [line for line in head if _DIGIT.search(line)][-60:]

    def score(separator: str) -> float:
        total = 0.0
        for row in (row for line in sample for row in rows([line], separator) if len(row) > 1):
            cells = [cell for cell in row[:_SAMPLED_CELLS] if _DIGIT.search(cell)]
            total += sum(map(is_value, cells)) / max(len(cells), 2)
        return total

    # Commas and blanks also stand inside values, so they lose a near tie.
    scores = {separator: score(separator) for separator in ("\t", ";", "|", ",", BLANKS)}
    if max(scores[";"], scores["|"]) > scores[BLANKS] / 2:
        del scores[BLANKS]
    return next(separator for separator in scores if scores[separator] >= 0.9 * max(scores.values()))


def rows(source: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == BLANKS:
        return (_WORD.findall(line) if '"' in line else line.split() for line in source)
    return _separated(iter(source), separator)


def _separated(source: Iterator[str], separator: str) -> Iterator[list[str]]:
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if reader.line_num - start > 20:
                break
            yield row
            start = reader.line_num + 1
        else:
            return
    except csv.Error:
        pass
    raise BadInput(f"row {start}: a quotation mark is never closed")
