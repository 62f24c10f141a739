"""Stretches in which a log lost the plant: its rows are missing, or repeat the last value."""

import numpy as np

from hil_tuner.values import Floats

FEWEST_ROWS = 12
FROZEN_FACTOR = 8
"""A noisy PV is frozen where it stands still this many times longer than it usually does."""
JUMP_FACTOR = 3
MOST_OUTAGES = 6


def frozen(values: Floats) -> np.ndarray:
    """The values that only repeat an earlier one. A PV without noise may really stand still."""
    starts = np.flatnonzero(np.diff(values, prepend=np.nan))
    lengths, repeated = np.diff(starts, append=len(values)), np.zeros(len(values), bool)
    readings = values[starts]
    turns = np.count_nonzero(np.diff(np.sign(np.diff(readings))))
    if turns >= max(len(readings) / 5, FEWEST_ROWS) and len(np.unique(readings)) > FEWEST_ROWS:
        for run in np.flatnonzero(lengths > FROZEN_FACTOR * np.quantile(lengths, 0.9) + FEWEST_ROWS).tolist():
            repeated[starts[run] + 1 : starts[run] + lengths[run]] = True
    return repeated


def returns(time: Floats, values: Floats) -> tuple[float, ...]:
    """When the PV came back from a gap at another level. Nobody knows what moved it meanwhile."""
    steps, jumps = np.diff(time), np.abs(np.diff(values))
    gaps = np.flatnonzero(
        (steps > FEWEST_ROWS * np.median(steps)) & (jumps > JUMP_FACTOR * np.quantile(jumps, 0.8))
    )
    return tuple(time[np.sort(gaps[np.argsort(-jumps[gaps])[:MOST_OUTAGES]]) + 1].tolist())
