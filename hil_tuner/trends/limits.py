"""How large a trend may be."""

from pathlib import Path

from hil_tuner.errors import BadInput

MAX_BYTES = 256 * 2**20
"""Of the file and, for a workbook or a MATLAB file, of what it unpacks to."""
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000
"""Of a workbook or a MATLAB file, which take far longer to read than text."""
MAX_TEXTS = 3_000_000
"""A workbook's different texts, all of which are held in memory."""
MAX_FORMATTING_BYTES = 16 * 2**20
MAX_FORMATTING_ELEMENTS = 250_000
"""The XML of a workbook that is not cells: styles, names, merged ranges and the like."""
MAX_ARRAYS = 200_000
"""In a MATLAB file, where each element of a cell or struct array is one."""
MAX_LINE = 100_000
"""In characters."""
HEAD_ROWS = 500
"""The data must begin within this many rows. They alone decide the layout."""


def check_size(size: int, verb: str = "is") -> None:
    if size > MAX_BYTES:
        raise BadInput(
            f"{verb} more than the limit of {MAX_BYTES // 2**20} MiB. Export fewer columns or rows, as CSV"
        )


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS + HEAD_ROWS:
        raise BadInput(f"has more than the limit of {MAX_ROWS:,} rows. Export a shorter time")


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise BadInput(f"has more than the limit of {MAX_COLUMNS:,} columns")


def check_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise BadInput(f"has more than the limit of {MAX_CELLS:,} cells. Save it as CSV")


def check_formatting(elements: int, size: int) -> None:
    if elements > MAX_FORMATTING_ELEMENTS or size > MAX_FORMATTING_BYTES:
        raise BadInput(
            f"has more styles and other formatting than the limit of {MAX_FORMATTING_BYTES // 2**20} MiB "
            f"or {MAX_FORMATTING_ELEMENTS:,} XML elements. Save it as CSV"
        )


def check_arrays(arrays: int) -> None:
    if arrays > MAX_ARRAYS:
        raise BadInput(f"has more than the limit of {MAX_ARRAYS:,} arrays. Save each signal as one vector")


def read_file(file: Path) -> bytes:
    try:
        check_size(file.stat().st_size, f"{file}: is")
        with file.open("rb") as stream:
            return stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise BadInput(f"{file}: cannot be read: {error.strerror}") from None
