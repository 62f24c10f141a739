"""What the test knows of the plant while it runs: a coarse model, refitted as the record grows.

PVs are deviations from the baseline in units of their room, MVs are deviations in their own units, and
time counts from the start of the test. Where a PID is at work, the relay's offset stands for the MV: the
sketch is then one of the closed loop, which feedback cannot bias.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hil_tuner.identification.bank import Bank, Guess, Kind
from hil_tuner.identification.disturbance import Disturbance, Predictor
from hil_tuner.values import Floats

MOST_CELLS = 232
QUIET_CELLS = 24
"""The baseline, put before the test."""


class History:
    """The running integrals of the signals, from which any even grid of means follows quickly."""

    def __init__(self, loops: int) -> None:
        self._loops = loops
        self._rows = np.zeros((1 + 2 * loops, 1024))
        self._mv = (0.0,) * loops
        self.samples = 0
        self.moves: list[list[tuple[float, float]]] = [[] for _ in range(loops)]
        """For each MV, the time and size of every change."""

    def add(self, time_s: float, pv: tuple[float, ...], mv: tuple[float, ...]) -> None:
        """`mv` holds from now on."""
        if self.samples == self._rows.shape[1]:
            self._rows = np.hstack([self._rows, np.zeros_like(self._rows)])
        if self.samples:
            last = self._rows[:, self.samples - 1]
            self._rows[:, self.samples] = last + (time_s - last[0]) * np.array((1.0, *pv, *self._mv))
        self.samples += 1
        for moves, new, old in zip(self.moves, mv, self._mv, strict=True):
            if new != old:
                moves.append((time_s, new - old))
        self._mv = mv

    def grid(self) -> tuple[float, Floats, Floats]:
        """The cell's length, and the means of the PVs and of the MVs, as `[loop, cell]`."""
        time_s, *integrals = self._rows[:, : self.samples]
        edges = np.linspace(0, time_s[-1], min(self.samples - 1, MOST_CELLS) + 1)
        means = np.diff([np.interp(edges, time_s, integral) for integral in integrals]) / edges[1]
        return float(edges[1]), means[: self._loops], means[self._loops :]


@dataclass(frozen=True)
class Sketch:
    paths: tuple[tuple[Guess | None, ...], ...]
    """`[PV][MV]`, with times in seconds. None where no response shows yet."""
    cell_s: float

    @cached_property
    def seen(self) -> list[tuple[int, int, Guess]]:
        return [(i, j, path) for i, row in enumerate(self.paths) for j, path in enumerate(row) if path]

    def half_period_s(self, path: Guess) -> float:
        """Of the cycle that a relay would keep up on this path alone."""
        delay = path.delay + self.cell_s
        lags = 4 if path.kind is Kind.INVERSE else path.kind.value
        low, high = 0.5 / (delay + lags * path.lag), np.pi / delay
        for _ in range(10):
            omega = (low * high) ** 0.5
            low, high = (
                (omega, high) if omega * delay + lags * np.arctan(omega * path.lag) < np.pi else (low, omega)
            )
        return float(np.pi / omega)

    def outlook(self, history: History, now_s: float, ahead_s: Floats) -> Floats:
        """How far each PV will move by each of the times ahead, if the MVs stay as they are."""
        change = np.zeros((len(self.paths), len(ahead_s)))
        for i, j, path in self.seen:
            if history.moves[j]:
                times, sizes = np.array(history.moves[j][-200:]).T
                response = path.step(np.append(ahead_s, 0.0)[:, None] + (now_s - times)) @ sizes
                change[i] += response[:-1] - response[-1]
        return change


def draw(history: History, noise: Floats, wander: Floats, sample_s: float, drifting: bool) -> Sketch:
    """Fit the sketch. `noise` and `wander` are each PV's, as in `Baseline`."""
    cell_s, pvs, mvs = history.grid()
    if not (drifting or wander.any()):
        pvs, mvs = (np.pad(signals, ((0, 0), (QUIET_CELLS, 0))) for signals in (pvs, mvs))
    cells, moved = pvs.shape[1], [j for j, mv in enumerate(mvs) if mv.any()]
    paths: list[list[Guess | None]] = [[None] * len(mvs) for _ in pvs]
    if moved:
        variances = noise**2 * min(sample_s / cell_s, 1.0)
        # One filter serves both PVs, and so one bank: that of the livelier.
        ratio = float(np.max(wander * cell_s / variances))
        loads = Predictor(Disturbance(ratio, slow=1 - 1 / cells), np.arange(float(cells)))
        trend = np.vander(np.linspace(-1, 1, cells), 1 + drifting).T
        bank = Bank(loads.errors(mvs[moved]), loads.errors(trend))
        for i, (pv, variance) in enumerate(zip(loads.errors(pvs), variances, strict=True)):
            match = bank.matches(pv, 3 * variance**0.5)[0]
            # What the bank cannot fit, a path that is not there can: so a path must explain more than that.
            # Loads leave much that no path could fit.
            needed = 30 * variance + max(match.squares - cells * variance, 0.0) / (3 if ratio else 1)
            for j, guess in zip(moved, match.guesses, strict=True):
                if guess.explained > needed:
                    paths[i][j] = replace(guess, lag=guess.lag * cell_s, delay=guess.delay * cell_s)
    return Sketch(tuple(map(tuple, paths)), cell_s)
