"""Runs a method's test on a model, where there is no PLC or the stored run was another test."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag, expm

from hil_tuner.experiments.base import Baseline, LoopSetup, Sample, Setup, Status
from hil_tuner.experiments.evidence import Evidence
from hil_tuner.experiments.script import Rig, Script, Scripted
from hil_tuner.experiments.switch import Switch
from hil_tuner.gains import Gains
from hil_tuner.model import Model, Path
from hil_tuner.record import Record
from hil_tuner.values import Floats

STEPS_PER_CYCLE = 300
MOST_STEPS = 60_000


class Process(Protocol):
    """A plant at rest, in deviations."""

    step_s: float
    loops: int

    def advance(self, mv: tuple[float, ...]) -> tuple[float, ...]:
        """Hold the MVs for one step, and return the PVs."""


class LinearProcess:
    """A model, stepped exactly but for a dead time's fraction of a step, which is interpolated."""

    def __init__(self, model: Model, step_s: float) -> None:
        self.step_s, self.loops = step_s, model.loops
        paths = [path for row in model.paths for path in row]
        self._system = block_diag(*(_one_step(path, step_s) for path in paths))
        self._ports = np.cumsum([len(path.den) for path in paths]) - 1
        self._state = np.zeros(len(self._system))
        self._taps = [(k % model.loops, *divmod(path.delay_s / step_s, 1)) for k, path in enumerate(paths)]
        self._past: list[tuple[float, ...]] = []

    def _mv(self, loop: int, steps_ago: float) -> float:
        return self._past[-1 - int(steps_ago)][loop] if steps_ago < len(self._past) else 0.0

    def advance(self, mv: tuple[float, ...]) -> tuple[float, ...]:
        self._past.append(mv)
        self._state[self._ports] = [
            (1 - part) * self._mv(loop, whole) + part * self._mv(loop, whole + 1)
            for loop, whole, part in self._taps
        ]
        self._state = self._system @ self._state
        outputs = self._state[self._ports].tolist()
        return tuple(sum(outputs[k : k + self.loops]) for k in range(0, len(outputs), self.loops))


def _one_step(path: Path, step_s: float) -> Floats:
    """The matrix that takes `[state, input]` to `[next state, next output]`."""
    order = len(path.den) - 1
    # In this unit of time the coefficients are of like size, whatever the plant's time scale.
    unit_s = STEPS_PER_CYCLE * step_s / (2 * math.pi)
    scale = unit_s ** np.arange(order + 1) / path.den[0]
    den, num = np.array(path.den) * scale, np.pad(path.num, (order + 1 - len(path.num), 0)) * scale
    if not order:
        return np.asarray(num).reshape(1, 1)
    flow = np.zeros((order + 1, order + 1))
    flow[0], flow[1:order, : order - 1] = np.append(-den[1:], 1), np.eye(order - 1)
    states, output = expm(flow * step_s / unit_s)[:order], num[1:] - num[0] * den[1:]
    return np.vstack([states, output @ states + num[0] * np.eye(order + 1)[-1]])


def step_for(periods_s: list[float]) -> float:
    """Fine enough for the fastest cycle, unless the slowest would then take too many steps."""
    return max(min(periods_s) / STEPS_PER_CYCLE, min(max(periods_s) / 1500, min(periods_s) / 20))


def rehearse(process: Process, script: Callable[[Rig], Script[None]]) -> Evidence:
    """Run the script with no limits and with the PIDs off."""
    free = (-math.inf, math.inf)
    loop = LoopSetup("", Baseline(0, 0, 0, 0), free, free, 1, 1, False, Gains(kp=0, ki=0), 0)
    test = Scripted(Setup(process.step_s, MOST_STEPS * process.step_s, (loop,) * process.loops), script)
    switches = [Switch(k) for k in range(process.loops)]
    pv = mv = (0.0,) * process.loops
    rows: list[tuple[float, ...]] = []
    while True:
        time_s = len(rows) * process.step_s
        command = test.step(Sample(time_s, pv, mv))
        mv = tuple(
            switch.output(drive, time_s, value)
            for switch, drive, value in zip(switches, command.drives, pv, strict=True)
        )
        rows.append((time_s, *pv, *mv))
        if command.status is Status.DONE:
            break
        pv = process.advance(mv)
    table = np.array(rows)
    pvs, mvs = np.hsplit(table[:, 1:], 2)
    record = Record(process.step_s, table[:, 0], pvs, table[:, 0], mvs, (0.0,) * process.loops)
    return Evidence(record, test.findings())
