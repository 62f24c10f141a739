"""One trend, saved as MATLAB files of many layouts."""

import io
import struct
import zlib

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from hil_tuner.errors import BadInput
from hil_tuner.trends import limits
from tests.support.trends import BY_NAME, BY_NUMBER, MOMENTS, MV, PV, TIME_S, assert_clean, cells, read

VECTORS = {"Time": TIME_S, "MV": MV, "PV": PV}
MATRIX = np.column_stack([TIME_S, MV, PV])


def mat(variables, **options):
    data = io.BytesIO()
    savemat(data, variables, **options)
    return data.getvalue()


def named(time, mv, pv):
    return {"time": time, "inputs": [mv], "outputs": [pv]}


def big_endian():
    """SciPy writes only in the machine's own byte order."""

    def vector(name, values):
        head = struct.pack(">10I8s", 6, 8, 6, 0, 5, 8, len(values), 1, 1, len(name), name.encode())
        content = head + struct.pack(f">2I{len(values)}d", 9, 8 * len(values), *values)
        return struct.pack(">2I", 14, len(content)) + content

    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI" + b"".join(map(vector, VECTORS, VECTORS.values()))


PLAIN = mat(VECTORS)
STAMPS = [at.isoformat(" ", "milliseconds") for at in MOMENTS]
OTHERS = {"Kp": 2.5, "note": "oven", "short": np.arange(5), "z": PV + 1j, "s": sparse.eye(3), "empty": []}
BLANK_TEXT = mat({"note": "oven"} | VECTORS).replace(b"\x10\0\4\0oven", struct.pack("<2I", 16, 0))
LAYOUTS = {
    "row vectors": (PLAIN, BY_NAME),
    "by number": (PLAIN, BY_NUMBER),
    "compressed columns": (mat(VECTORS, oned_as="column", do_compression=True), BY_NAME),
    "level 4": (mat(VECTORS, format="4"), BY_NAME),
    "big-endian": (big_endian(), BY_NAME),
    "single precision": (mat(VECTORS | {"MV": MV.astype("f4")}), BY_NAME),
    "among other variables": (mat(OTHERS | VECTORS), BY_NAME),
    "among other variables, by number": (mat(OTHERS | VECTORS), BY_NUMBER),
    "beside a struct with no fields": (mat({"settings": {}, "log": VECTORS | {"more": {}}}), BY_NAME),
    "beside a text with a length and no content": (BLANK_TEXT, BY_NAME),
    "a matrix": (mat({"data": MATRIX}), named("data.1", "data.2", "data.3")),
    "a matrix on its side": (mat({"data": MATRIX.T}), BY_NUMBER),
    "a struct": (mat({"log": VECTORS}), BY_NAME),
    "two structs": (mat({"a": VECTORS | {"PV": -PV}, "b": VECTORS}), named("a.Time", "a.MV", "b.PV")),
    "a struct for each sample": (mat({"log": np.rec.fromarrays(MATRIX.T, names=list(VECTORS))}), BY_NAME),
    "Simulink's structure with time": (
        mat({"out": {"time": TIME_S, "signals": {"values": MATRIX[:, 1:]}}}),
        named("time", "values.1", "values.2"),
    ),
    "cells with a header": (mat({"raw": np.array(cells(TIME_S.tolist()), object)}), BY_NAME),
    "timestamps as text": (mat(VECTORS | {"Time": np.array(STAMPS)}), BY_NAME | {"time": None}),
    "timestamps in cells": (mat(VECTORS | {"Time": np.array(STAMPS, object)}), BY_NAME),
    "datenums": (mat(VECTORS | {"Time": 739_315.5 + TIME_S / 86400}), BY_NAME),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    assert_clean(read(*LAYOUTS[layout]))


def test_a_nan_is_a_missing_sample():
    trend = read(mat(VECTORS | {"PV": np.where(TIME_S == 6, np.nan, PV)}))
    assert trend.record.pv[:, 0].tolist() == np.delete(PV, 4).tolist()


def compressed(content):
    packed = zlib.compress(content)
    return PLAIN[:128] + struct.pack("<2I", 15, len(packed)) + packed


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF\r\n\x1a\n", "v7.3.*'-v7'"),
        (
            b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF\r\n\x1a\n",
            "other HDF5 file",
        ),
        (b"\x89HDF\r\n\x1a\n" + bytes(500), "other HDF5 file"),
        (b"# Created by Octave 9\n# name: t\n# type: matrix\n# rows: 1\n 1 2\n", "Octave's own format"),
        (PLAIN[:100], "damaged or cut off"),
        (PLAIN[:-20], "damaged or cut off"),
        (mat(VECTORS, format="4")[:-20], "damaged or cut off"),
        (PLAIN.replace(struct.pack("<2I", 1, 40), struct.pack("<2I", 2**20, 2**20)), "damaged or cut off"),
        # SciPy by itself ends the process on this type code.
        (PLAIN.replace(struct.pack("<2I", 9, 320), struct.pack("<2I", 200, 320)), "damaged or cut off"),
        (compressed(struct.pack("<2I", 14, 2**31)), "unpacks to more than the limit of 256 MiB"),
        (compressed(struct.pack("<2I", 14, 16) + bytes(2**20)), "damaged or cut off"),
        (mat({"Kp": 2.5, "PV": PV}), "fewer than two vectors"),
        (mat({"t": TIME_S, "MV": MV}), r"no vector 'Time', only 't' \(40 values\), 'MV' \(40 values\)$"),
        (mat(VECTORS | {"PV": PV + 1j}), "no vector 'PV'.*cannot be read"),
        (mat(VECTORS | {"PV": np.ones((40, 2, 2))}), "no vector 'PV'"),
        (mat(VECTORS | {"PV": PV[1:]}), r"differ in length: .*'PV' \(39 values\)"),
        (mat({"a": VECTORS, "b": VECTORS}), "'Time' may be any of 'a.Time'.*'b.Time'"),
        (np.random.default_rng(0).bytes(4001), "is not text, an xlsx workbook or a MATLAB file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_names_the_cause(data, message):
    with pytest.raises(BadInput, match=f"^trend: .*{message}"):
        read(data)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"a": np.zeros(100_000), "b": np.zeros(100_000)}, "limit of 1 MiB"),
        ({"text": "a" * 300_000}, "limit of 1 MiB"),
        ({"cells": np.zeros(101, object)}, "limit of 100 arrays"),
    ],
)
def test_a_file_is_measured_as_it_would_be_in_memory(monkeypatch, variables, message):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    monkeypatch.setattr(limits, "MAX_ARRAYS", 100)
    with pytest.raises(BadInput, match=message):
        read(mat(VECTORS | variables, do_compression=True))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", ["row vectors", "level 4", "a struct", "timestamps in cells"])
def test_a_damaged_file_gives_a_sound_record_or_a_message_that_is_safe_to_print(layout):
    rng, messages = np.random.default_rng(0), []
    for _ in range(60):
        data = np.frombuffer(LAYOUTS[layout][0], np.uint8).copy()
        data[rng.integers(0, 400, 2)] = rng.integers(0, 256, 2)
        try:
            assert np.isfinite(read(data.tobytes()).record.mv).all()
        except BadInput as error:
            messages.append(str(error))
    assert messages and all(map(str.isprintable, messages))
