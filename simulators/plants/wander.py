"""How far loads that wander move a plant under its PI controllers."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simulators.loop_spec import LoopSpec
from simulators.plants.transfer import Paths

PV_SHARE = 0.05
"""The usual wander gives the liveliest PV a standard deviation of this share of its room."""


def spreads(
    paths: Paths, loops: Sequence[LoopSpec], scan_s: float, memory_s: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The PVs' and the MVs' standard deviations, with an independent load of size 1 at each input."""
    omega = np.geomspace(1e-5 / max(memory_s, scan_s), math.pi / scan_s, 3000)
    plant = np.array([[path.response(omega) for path in row] for row in paths]).transpose(2, 0, 1)
    plant *= np.exp(-0.5j * omega * scan_s)[:, None, None]
    pid = np.array([loop.auto * loop.kp * (1 + 1 / (1j * omega * loop.ti_s)) for loop in loops]).T
    to_pv = np.linalg.solve(np.eye(len(loops)) + plant * pid[:, None, :], plant)
    density = 2 * memory_s / math.pi / (1 + (omega * memory_s) ** 2)
    pv, mv = (
        np.sqrt(np.trapezoid((np.abs(transfer) ** 2).sum(axis=2).T * density, omega))
        for transfer in (to_pv, pid[:, :, None] * to_pv)
    )
    return pv, mv


def usual_size(paths: Paths, loops: Sequence[LoopSpec], scan_s: float, memory_s: float) -> float:
    pv, _ = spreads(paths, loops, scan_s, memory_s)
    return PV_SHARE / (float(np.max(pv / [loop.pv_room for loop in loops])) or 1.0)
