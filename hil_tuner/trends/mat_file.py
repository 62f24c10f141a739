"""From the bytes of a MATLAB file to its variables.

SciPy believes the sizes and the type codes that a file states, so a damaged one can take all the memory or
end the process. It is therefore given a copy that has been unpacked within the limits and checked, and from
which everything but numbers, text, cells and structs has been removed. The layout is that of MathWorks'
"MAT-File Format", levels 4 and 5.
"""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from hil_tuner.errors import BadInput
from hil_tuner.trends import limits

SAVE_AGAIN = "Save plain arrays with save(FILE, '-v7'), or export CSV"
_HEADER_BYTES = 128
_HDF5 = b"\x89HDF\r\n\x1a\n"
_LEVEL_4_NAME = re.compile(rb"[A-Za-z]\w{0,62}\0")
_LEVEL_4_BYTES = (8, 4, 4, 2, 2, 1)
_MATRIX, _COMPRESSED = 14, 15
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800
_CHAR_BYTES = 4
"""What NumPy takes for a character, however the file stores it."""
_DEEPEST = 20

_Pieces: TypeAlias = list[bytes | memoryview]


def is_mat(data: bytes) -> bool:
    level_5 = data[124:_HEADER_BYTES] in (b"\0\1IM", b"\1\0MI")
    cut_off = data.startswith(b"MATLAB 5.0 MAT-file")
    return level_5 or cut_off or _is_other_kind(data) or _level_4_end(data, 0) is not None


def _is_other_kind(data: bytes) -> bool:
    octave = data.startswith((b"# Created by Octave", b"Octave-1-")) and b"matrix" in data[:4096]
    hdf5 = data.startswith(_HDF5) or data[124:_HEADER_BYTES] in (b"\0\2IM", b"\2\0MI")
    return hdf5 or (octave and b"# name: " in data[:4096])


def variables(data: bytes) -> tuple[dict[str, np.ndarray], bool]:
    """The variables by name, and whether any object or other unreadable array was passed over."""
    from scipy.io import loadmat

    if _is_other_kind(data):
        kind = "in Octave's own format" if b"Octave" in data[:20] else "a MATLAB v7.3 or other HDF5 file"
        raise BadInput(f"is {kind}, which is not read. {SAVE_AGAIN}")
    try:
        copier = _Copier("<" if data[126:_HEADER_BYTES] == b"IM" else ">")
        checked = copier.level_5(data) if _level_4_end(data, 0) is None else _level_4(data)
        with warnings.catch_warnings(action="ignore"):
            found = loadmat(io.BytesIO(checked))
    except BadInput:
        raise
    except Exception:  # SciPy, zlib and struct each have errors of their own.
        raise BadInput(f"is a MATLAB file that is damaged or cut off. {SAVE_AGAIN}") from None
    arrays = {name: v for name, v in found.items() if isinstance(v, np.ndarray) and not name.startswith("__")}
    return arrays, copier.passed_over


def _level_4_end(data: bytes, start: int) -> int | None:
    """Where the full matrix that begins at `start` ends, if one does."""
    for order, machine in (("<", 0), (">", 1000)) if len(data) >= start + 20 else ():
        code, rows, columns, imaginary, name_bytes = struct.unpack_from(f"{order}5I", data, start)
        precision, kind = divmod(code - machine, 10)
        named = _LEVEL_4_NAME.fullmatch(data, start + 20, start + 20 + name_bytes)
        if named and 0 <= precision < len(_LEVEL_4_BYTES) and kind < 2 and imaginary < 2:
            return int(named.end() + rows * columns * (1 + imaginary) * _LEVEL_4_BYTES[precision])
    return None


def _level_4(data: bytes) -> bytes:
    end: int | None = 0
    arrays = 0
    while end is not None and end < len(data):
        end, arrays = _level_4_end(data, end), arrays + 1
        limits.check_arrays(arrays)
    _require(end == len(data))
    return data


def _require(sound: bool) -> None:
    if not sound:
        raise ValueError("the file contradicts itself")


class _Copier:
    def __init__(self, byte_order: str) -> None:
        self.passed_over = False
        self._order = byte_order
        self._arrays = self._unpacked = 0

    def level_5(self, data: bytes) -> bytes:
        _require(len(data) >= _HEADER_BYTES)
        pieces: _Pieces = [data[:_HEADER_BYTES]]
        for kind, content, _ in self._elements(memoryview(data)[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                kind, content, _ = next(self._elements(self._unpack(content)))
            _require(kind == _MATRIX)
            pieces += self._array(content, 0)
        return b"".join(pieces)

    def _unpack(self, packed: memoryview) -> memoryview:
        """The size that the content states is checked first, and no more than that is unpacked."""
        _, size = struct.unpack(f"{self._order}2I", zlib.decompressobj().decompress(packed[:4096], 8))
        self._count_unpacked(8 + size)
        stream = zlib.decompressobj()
        content = stream.decompress(packed, 8 + size + 8)
        _require(stream.eof)
        return memoryview(content)

    def _count_unpacked(self, size: int) -> None:
        self._unpacked += size
        limits.check_size(self._unpacked, "unpacks to")

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview, memoryview]]:
        """Each one's type, its content, and the whole of it with its tag and padding."""
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self._order}2I", data, at)
            if kind >> 16:  # Up to four bytes are packed into the tag.
                kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, end = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            _require(start + size <= min(end, len(data)))
            yield kind, data[start : start + size], data[at:end]
            at = end

    def _array(self, data: memoryview, depth: int) -> _Pieces:
        self._arrays += 1
        limits.check_arrays(self._arrays)
        content = self._content(self._elements(data), depth) if len(data) else []
        tag = struct.pack(f"{self._order}2I", _MATRIX, sum(map(len, content)))
        # Within a cell or a struct, an array that is passed over keeps its place as an empty one.
        return [tag, *content] if content or depth else []

    def _content(self, parts: Iterator[tuple[int, memoryview, memoryview]], depth: int) -> _Pieces:
        _, flags, whole_flags = next(parts)
        _require(len(flags) == 8)
        (code,) = struct.unpack_from(f"{self._order}I", flags)
        kind = code & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or code & _COMPLEX or depth > _DEEPEST:
            self.passed_over = True
            return []
        (_, dimensions, whole_dimensions), (_, _, name) = next(parts), next(parts)
        _require(len(dimensions) <= 128)
        shape = struct.unpack(f"{self._order}{len(dimensions) // 4}I", dimensions)
        count, pieces = math.prod(shape), [whole_flags, whole_dimensions, name]
        if not count:
            return []
        if kind in (_CELL, _STRUCT):
            return [*pieces, *self._members(parts, kind, count, depth)]
        stored_as, values, whole = next(parts)
        if kind == _CHAR:
            if not len(values):  # Some programs give an empty text a length.
                return []
            self._count_unpacked(_CHAR_BYTES * count)
        _require(stored_as in _TYPE_BYTES and count * _TYPE_BYTES[stored_as] <= len(values))
        return [*pieces, whole, bytes(-len(whole) % 8)]

    def _members(
        self, parts: Iterator[tuple[int, memoryview, memoryview]], kind: int, count: int, depth: int
    ) -> _Pieces:
        pieces: _Pieces = []
        limits.check_arrays(count)
        if kind == _STRUCT:
            (_, name_bytes, whole_length), (_, names, whole_names) = next(parts), next(parts)
            # A struct with no fields is counted too, since each of its elements takes memory.
            self._arrays += 0 if len(names) else count
            count *= len(names) // struct.unpack(f"{self._order}I", name_bytes)[0]
            pieces += [whole_length, whole_names]
        for _ in range(count):
            stored_as, member, _whole = next(parts)
            _require(stored_as == _MATRIX)
            pieces += self._array(member, depth + 1)
        return pieces
