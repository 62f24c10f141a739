"""One small trend, and ways to save it."""

import io
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl

from hil_tuner.trends import TrendOptions, read_trend

ROWS = 40
TIME_S = 1.5 * np.arange(ROWS)
MV = np.where(np.arange(ROWS) < 10, 40.5, 1250.25)
PV = np.round(-3 + 1.37 * np.arange(ROWS), 2)
START = datetime(2024, 3, 4, 23, 59, 30)
MOMENTS = [START + timedelta(seconds=t) for t in TIME_S]
BY_NAME = {"time": "Time", "inputs": ["MV"], "outputs": ["PV"]}
BY_NUMBER = {"time": "1", "inputs": ["2"], "outputs": ["3"]}


def lines(form="{t},{mv},{pv}", header="Time,MV,PV"):
    body = [
        form.format(t=t, mv=mv, pv=pv, at=at, ms=at.microsecond // 1000, t_ms=1000 * t, k=k)
        for k, (t, mv, pv, at) in enumerate(zip(TIME_S, MV, PV, MOMENTS, strict=True))
    ]
    return "\n".join([header, *body] if header else body).split("\n")


def saved(rows, end="\n", encoding="utf-8"):
    return (end.join(rows) + end).encode(encoding)


def read(data, columns=BY_NAME, **options):
    return read_trend(
        data if isinstance(data, bytes) else saved(data), "trend", TrendOptions(**columns | options)
    )


def assert_clean(trend):
    np.testing.assert_allclose(trend.record.time_s, TIME_S, atol=1e-6)
    np.testing.assert_allclose(trend.record.mv_time_s, TIME_S, atol=1e-6)
    assert trend.record.mv[:, 0].tolist() == MV.tolist()
    assert trend.record.pv[:, 0].tolist() == PV.tolist()
    assert trend.record.sample_s == 1.5


def workbook(rows, title_sheet=False):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me"]) if title_sheet else None
    sheet = book.create_sheet("Data") if title_sheet else book.active
    for row in rows:
        sheet.append(row)
    book.save(data)
    return data.getvalue()


def edited(book, part, before, added):
    """The workbook with XML put in before the first `before` of one of its parts."""
    data = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as new:
        assert before in old.read(part)
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(before, added + before, int(name == part)))
    return data.getvalue()


def cells(times):
    return [["Time", "MV", "PV"], *zip(times, MV.tolist(), PV.tolist(), strict=True)]


def european(rows):
    return [row.translate(str.maketrans(".,", ",.")) for row in rows]
