"""What a log leaves unsaid: whether a row's PV has already felt that row's MV."""

from dataclasses import replace

import numpy as np

from hil_tuner.identification.series import Prepared, prepare
from hil_tuner.identification.starts import misfit_from_rest
from hil_tuner.record import Record

WITHIN_ONE_ROW = (
    "The PV follows its MV within one row, so the record is too slow to show the plant's dynamics."
)


def likeliest_reading(record: Record) -> tuple[Prepared, list[str]]:
    """The record as it stands unless the other reading fits far better, with a warning that says so."""
    prepared = prepare(record)
    # Only where the MVs are stepped. A controller's output follows its PV within the row, and would fit too.
    stepped = np.mean(np.diff(record.mv, axis=0).any(axis=1)) < 0.2 if len(record.mv) > 1 else False
    if stepped and np.array_equal(record.time_s, record.mv_time_s):
        earlier = prepare(replace(record, mv_time_s=record.mv_time_s - np.median(np.diff(record.time_s))))
        misfit, plain = (max(map(misfit_from_rest, one.series)) for one in (earlier, prepared))
        if misfit < min(0.15, 0.6 * plain):
            return earlier, [WITHIN_ONE_ROW]
    return prepared, []
