"""A workbook's zip archive, which measures each part before openpyxl may parse it.

openpyxl builds a whole row, or the whole of the styles, in memory before it returns anything. Counting tags
in the bytes is about a hundred times as quick as that.
"""

import io
import re
import zipfile
from collections import Counter
from typing import IO, Any

from hil_tuner.errors import BadInput
from hil_tuner.trends import limits

_CHUNK_BYTES = 2**20
_ENTRY = re.compile(rb"<(?:\w{1,20}:)?(?:row|si)[\s>/]")
"""The start of a sheet's row or of a shared string: openpyxl frees the memory of each in turn."""
_PREFIX = re.compile(rb"<(\w{1,20}:)(?:c|row|si)[\s>/]")
_PLAIN_TAGS = bytes.maketrans(b">/\t\r\n", b"     ")
_ELEMENTS_PER_CELL = 4
"""The cell itself, a formula, and a value or an inline text."""


class Archive(zipfile.ZipFile):
    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data))
        limits.check_size(sum(member.file_size for member in self.infolist()), "unpacks to")
        self._measured: set[str] = set()
        self._cells = self._markup = self._whole_bytes = 0

    def read(self, name: str | zipfile.ZipInfo, pwd: bytes | None = None) -> bytes:
        """openpyxl reads the styles and the workbook's settings whole."""
        member = self.getinfo(name) if isinstance(name, str) else name
        self._whole_bytes += member.file_size
        limits.check_formatting(self._markup, self._whole_bytes)
        with super().open(member) as stream:
            content = stream.read(member.file_size)
        self._markup += _count(_narrow(content))["elements"]
        limits.check_formatting(self._markup, self._whole_bytes)
        return content

    def open(self, name: str | zipfile.ZipInfo, *args: Any, **named: Any) -> IO[bytes]:
        """openpyxl streams the sheets and the shared strings."""
        part = name if isinstance(name, str) else name.filename
        if part not in self._measured:
            with super().open(name) as stream:
                self._measure(stream)
            self._measured.add(part)
        return super().open(name, *args, **named)

    def _measure(self, stream: IO[bytes]) -> None:
        """A tag that is cut by a chunk's end is missed. The reader's own counts are the exact ones."""
        total, unbroken, markup = Counter[str](), Counter[str](), 0
        while chunk := stream.read(_CHUNK_BYTES):
            chunk = _narrow(chunk)
            found = _count(chunk)
            total += found
            unbroken = Counter() if _ENTRY.search(chunk) else unbroken + found
            limits.check_columns(unbroken["c"])
            limits.check_formatting(unbroken["elements"], unbroken["bytes"])
            limits.check_rows(total["row"])
            limits.check_cells(self._cells + total["c"])
            if total["si"] > limits.MAX_TEXTS:
                raise BadInput(f"has more than the limit of {limits.MAX_TEXTS:,} texts. Save it as CSV")
            markup = total["elements"] - total["row"] - _ELEMENTS_PER_CELL * (total["c"] + total["si"])
            limits.check_formatting(self._markup + markup, 0)
        self._cells += total["c"]
        self._markup += max(markup, 0)


def _narrow(xml: bytes) -> bytes:
    """So that the tags of a part in UTF-16 are found too."""
    return xml.replace(b"\0", b"")


def _count(xml: bytes) -> Counter[str]:
    if b"<!ENTITY" in xml:
        raise BadInput("defines XML entities, which no spreadsheet does. Save it again as xlsx or CSV")
    prefix = found[1] if (found := _PREFIX.search(xml, 0, 10_000)) else b""
    plain = xml.translate(_PLAIN_TAGS)
    counts = Counter({tag: plain.count(b"<%s%s " % (prefix, tag.encode())) for tag in ("c", "row", "si")})
    counts.update(elements=xml.count(b"<") - xml.count(b"</"), bytes=len(xml))
    return counts
