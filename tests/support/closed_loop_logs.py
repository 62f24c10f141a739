"""Made-up historian logs of one loop under PI control. The simulation shares nothing with the tuner.

`make_log(seed)` gives the four kinds in turn:

- warm-up: the log starts as the PI is switched on at a cold plant, often with the output at its stop;
- set-point: one to five changes of the set point;
- routine: a constant set point, so that only the load and the noise move the loop;
- outage: up to three changes, and a stretch of missing rows, empty cells or frozen values. Half of these
  loops come back at another set point and under another load.

Every log has a wandering load at the plant's input, sensor noise and rounding. A row is a snapshot of a PI
that runs at least as often. Apart from the warm-ups, one log in five has a row only every 0.5 to 10
residence times.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

Floats = NDArray[np.float64]

KINDS = ("warm-up", "set-point", "routine", "outage")
MV_RANGE = (0.0, 100.0)


@dataclass(frozen=True)
class Plant:
    gain: float
    lags_s: tuple[float, ...]
    """The largest first."""
    dead_time_s: float

    @property
    def residence_s(self) -> float:
        return self.dead_time_s + sum(self.lags_s)

    @property
    def apparent_dead_time_s(self) -> float:
        """By Skogestad's half rule."""
        return self.dead_time_s + sum(self.lags_s[1:2]) / 2 + sum(self.lags_s[2:])

    def response(self, omega: Floats) -> NDArray[np.complex128]:
        lags = np.prod([1 + 1j * omega * lag_s for lag_s in self.lags_s], axis=0)
        return self.gain * np.exp(-1j * omega * self.dead_time_s) / lags

    def __str__(self) -> str:
        lags = "".join(f"({lag_s:.3g}s + 1)" for lag_s in self.lags_s)
        return f"{self.gain:.3g} e^(-{self.dead_time_s:.3g}s) / {lags}"


@dataclass(frozen=True)
class Disturbances:
    load: float
    """The standard deviation of first-order filtered white noise at the input, in MV units."""
    memory_s: float
    noise: float
    pv_step: float
    """With `mv_step`, what the values are rounded to."""
    mv_step: float


@dataclass(frozen=True)
class Outage:
    rows: slice
    shown_as: str
    moves_load: bool


@dataclass(frozen=True)
class Loop:
    plant: Plant
    scan_s: float
    kp: float
    ti_s: float
    winds_up: bool
    """At a stop the integral runs on to the end of the MV's range. Otherwise it is held."""
    mv: float
    """With `pv`, where the plant rests at first."""
    pv: float

    def run(self, sp: Floats, load: Floats, noise: Floats, pv_step: float) -> tuple[Floats, Floats]:
        """The MV and the measured PV at every scan. Each lag is sampled exactly for a held input."""
        low, high = MV_RANGE
        rates = [-math.expm1(-self.scan_s / lag_s) for lag_s in self.plant.lags_s]
        states = [0.0] * len(rates)
        inputs = [0.0] * round(self.plant.dead_time_s / self.scan_s)
        integral, mvs, pvs = self.mv, [], []
        for k, (target, push, jitter) in enumerate(np.column_stack([sp, load, noise]).tolist()):
            pv = self.pv + self.plant.gain * states[-1] + jitter
            pv = pv_step * round(pv / pv_step) if pv_step else pv
            proportional = self.kp * (target - pv)
            if self.winds_up or low <= integral + proportional <= high:
                integral = min(max(integral + proportional * self.scan_s / self.ti_s, low), high)
            mv = min(max(integral + proportional, low), high)
            mvs.append(mv)
            pvs.append(pv)
            inputs.append(mv - self.mv + push)
            feed = inputs[k]
            for i, rate in enumerate(rates):
                change = rate * (feed - states[i])
                states[i] += change
                feed = states[i] - change / 2  # The next lag sees the mean over the scan.
        return np.array(mvs), np.array(pvs)


@dataclass(frozen=True, eq=False)
class Log:
    seed: int
    kind: str
    loop: Loop
    disturbances: Disturbances
    outage: Outage | None
    scans_per_row: int
    sp: Floats
    """With `mv` and `pv`, at every row, the outage's included."""
    mv: Floats
    pv: Floats
    undisturbed_mv: Floats
    """At every scan, the MV that the set point alone would have caused."""

    @property
    def sample_s(self) -> float:
        return self.scans_per_row * self.loop.scan_s

    def csv(self) -> bytes:
        """The columns are time, SP, MV and PV."""
        mv_step = self.disturbances.mv_step
        values = zip(self.sp, mv_step * np.round(self.mv / mv_step), self.pv, strict=True)
        cells = [",".join(f"{value:.8g}" for value in row) for row in values]
        if outage := self.outage:
            shown = {"missing rows": "", "empty cells": ",,", "frozen values": cells[outage.rows.start - 1]}
            cells[outage.rows] = [shown[outage.shown_as]] * len(cells[outage.rows])
        rows = (f"{k * self.sample_s:.10g},{row}\n" for k, row in enumerate(cells) if row)
        return ("time,SP,MV,PV\n" + "".join(rows)).encode()


def make_log(seed: int) -> Log:
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    warm_up = kind == "warm-up"
    plant = _plant(rng, warm_up)
    sample_s, rows = _sampling(rng, plant, warm_up)
    every = math.ceil(sample_s / min(plant.apparent_dead_time_s / 4, plant.residence_s / 30))
    loop = _loop(rng, plant, sample_s / every, warm_up)
    move = rng.uniform(15, 70) if warm_up else rng.uniform(3, 12)
    disturbances = _disturbances(rng, plant, move, warm_up)
    outage = _outage(rng, rows) if kind == "outage" else None

    # A loop in service has been under its load for a while before the log starts.
    lead = 0 if warm_up else round(10 * plant.residence_s / loop.scan_s)
    scans = lead + rows * every
    # The set point is drawn as the change of MV that it takes.
    wanted = np.full(scans, move if warm_up else 0.0)
    changes = {"set-point": rng.integers(1, 6), "outage": rng.integers(0, 4)}.get(kind, 0)
    for at in np.sort(rng.uniform(0.05, 0.9, changes)):
        start = lead + int(at * rows * every)
        side = -np.sign(wanted[start]) or rng.choice((-1, 1))
        wanted[start:] += side * move * rng.uniform(0.6, 1.4)
    pole = math.exp(-loop.scan_s / disturbances.memory_s)
    white = disturbances.load * rng.normal(size=scans)
    load = lfilter([math.sqrt(1 - pole**2)], [1, -pole], white, zi=[pole * white[-1]])[0]
    if outage and outage.moves_load:
        start = lead + (outage.rows.start + 1) * every
        wanted[start:] += rng.uniform(-10, 10)
        load[start:] += rng.uniform(-10, 10)
    sp = np.round(loop.pv + plant.gain * wanted, 2)

    mv, pv = loop.run(sp, load, disturbances.noise * rng.normal(size=scans), disturbances.pv_step)
    undisturbed_mv, _ = loop.run(sp, np.zeros(scans), np.zeros(scans), 0.0)
    logged = (series[lead::every] for series in (sp, mv, pv))
    return Log(seed, kind, loop, disturbances, outage, every, *logged, undisturbed_mv[lead:])


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(low * (high / low) ** rng.random())


def _round_down(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return max(digit for digit in (1, 2, 5) if digit * decade <= value * (1 + 1e-9)) * decade


def _plant(rng: np.random.Generator, warm_up: bool) -> Plant:
    """What has to warm up is slow, and its lag dominates."""
    lags_s = [_between(rng, 100, 3000) if warm_up else _between(rng, 3, 1000)]
    for _ in range(rng.integers(0, 3)):
        lags_s.append(lags_s[-1] * _between(rng, 0.08, 0.7))
    dead_time_s = lags_s[0] * (_between(rng, 0.02, 0.3) if warm_up else _between(rng, 0.04, 1.5))
    return Plant(float(rng.choice((-1, 1))) * _between(rng, 0.3, 5), tuple(lags_s), dead_time_s)


def _sampling(rng: np.random.Generator, plant: Plant, warm_up: bool) -> tuple[float, int]:
    """The time between rows, and their number."""
    rows = int(rng.integers(300, 1001))
    if warm_up:
        residences_per_row = _between(rng, 2, 10) / rows
    else:
        residences_per_row = _between(rng, 0.5, 10) if rng.random() < 0.2 else _between(rng, 0.015, 0.15)
    return float(f"{residences_per_row * plant.residence_s:.2g}"), rows


def _loop(rng: np.random.Generator, plant: Plant, scan_s: float, warm_up: bool) -> Loop:
    """SIMC's PI, from tighter than its author advises to sluggish. The dead time becomes whole scans."""
    plant = Plant(plant.gain, plant.lags_s, scan_s * round(plant.dead_time_s / scan_s))
    lag_s = plant.residence_s - plant.apparent_dead_time_s
    response_s = (plant.apparent_dead_time_s + scan_s / 2) * (1 + _between(rng, 0.5, 5))
    kp, ti_s = lag_s / (plant.gain * response_s), min(lag_s, 4 * response_s)
    mv = 0.0 if warm_up else rng.uniform(35, 65)
    return Loop(plant, scan_s, kp, ti_s, bool(rng.random() < 0.5), mv, float(rng.integers(20, 200)))


def _disturbances(rng: np.random.Generator, plant: Plant, move: float, warm_up: bool) -> Disturbances:
    """In proportion to the change of MV that a set point asks for."""
    load, noise = ((0.005, 0.1), (0.0005, 0.01)) if warm_up else ((0.02, 0.6), (0.002, 0.05))
    swing = abs(plant.gain) * move
    return Disturbances(
        load=move * _between(rng, *load),
        memory_s=plant.residence_s * _between(rng, 0.5, 8),
        noise=swing * _between(rng, *noise),
        pv_step=_round_down(swing * _between(rng, 0.001, 0.02 if warm_up else 0.05)),
        mv_step=float(rng.choice((0.001, 0.1, 1.0 if warm_up else 0.5))),
    )


def _outage(rng: np.random.Generator, rows: int) -> Outage:
    first, length = int(rows * rng.uniform(0.15, 0.65)), int(rows * rng.uniform(0.05, 0.25))
    shown_as = str(rng.choice(("missing rows", "empty cells", "frozen values")))
    return Outage(slice(first, first + length), shown_as, bool(rng.random() < 0.5))
