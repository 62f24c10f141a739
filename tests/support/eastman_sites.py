"""Loops of the Tennessee Eastman plant as PID blocks of a soft PLC, and the error that a tuning leaves.

The separator temperature is the slave of the reactor level. As an engineer would, the run has that cascade
open, with the set point at its recent mean. The reactor level then drifts, and a run that goes on for
very long trips the plant. The error is measured back in service, with the cascade closed.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from random import Random

from simulators.loop_spec import LoopSpec
from simulators.pid import StockPid
from simulators.plants.transfer import HOUR_S, Transfer
from simulators.plc import SoftPlc
from simulators.spec import PlantSpec
from tests.support.eastman_plant import NOISE, RICKER, Plant

SETTLING_H = 24
"""The stripper level, the slowest loop, takes most of this to get over the start."""
SCORED_H = 48
SLAVE = "separator_temperature"


@dataclass(frozen=True)
class EastmanLoop:
    name: str
    """Of both the loop and its measurement."""
    spec: LoopSpec
    scale: float = 1.0
    """MV units for each unit of the output of Ricker's block."""

    @property
    def ricker(self) -> dict[str, float]:
        """His PI, as the soft PLC's block holds it."""
        pi = getattr(RICKER, self.name)
        return {"gain": pi.kc * self.scale, "integral": pi.ti_hours * HOUR_S, "derivative": 0.0}


# Both transmitters span 50 degrees. In service the reactor strays by 1 degree from 120.4 and its valve runs
# from 35 to 51%. Its pressure answers strongly to its temperature, so it gets only about 3 degrees each way.
REACTOR = EastmanLoop(
    "reactor_temperature",
    LoopSpec(pv_range=(100.0, 150.0), pv_limits=(117.4, 123.4), mv_limits=(20.0, 65.0), unit="°C"),
)
# The separator strays by 1.5 degrees from 80.2, with its valve between 10 and 28%. The valve must not shut.
SEPARATOR = EastmanLoop(
    SLAVE, LoopSpec(pv_range=(50.0, 100.0), pv_limits=(76.0, 84.0), mv_limits=(2.0, 45.0), unit="°C")
)
# The level strays by 4% from 50, and 30 to 70 is the usual band between alarms. The MV is the set point of
# the product flow at nominal production, in m3/h: 23 in service, 50 with the valve open. Downstream units
# can take a fifth more or less.
STRIPPER = EastmanLoop(
    "stripper_level",
    LoopSpec(mv_range=(0.0, 50.0), pv_limits=(30.0, 70.0), mv_limits=(18.0, 27.5), unit="%"),
    scale=RICKER.nominal.fp_base,
)


@dataclass(frozen=True)
class Site:
    loops: tuple[EastmanLoop, ...]
    scan_s: float
    """The period of the PIDs and of the tuner's samples, in whole steps of the plant."""
    max_test_h: float


# The temperatures answer within a minute or two, and a test of them may take one shift. The level is an
# integrator behind a flow loop, with an integral time of hours: a slower scan, and a long shift.
SITES = {
    "reactor": Site((REACTOR,), 3.6, 8),
    "separator": Site((SEPARATOR,), 3.6, 8),
    "both": Site((REACTOR, SEPARATOR), 3.6, 8),
    "stripper": Site((STRIPPER,), 18.0, 12),
}


@dataclass(frozen=True)
class Settled:
    plant: Plant
    separator_mean: float
    """The mean of its set point over the second half of the settling."""


def settle(seed: int) -> Settled:
    plant, targets = Plant(seed), []
    for _ in range(20 * SETTLING_H):
        plant.run(HOUR_S / 20, {})
        targets.append(plant.separator_target())
    recent = targets[len(targets) // 2 :]
    return Settled(plant, sum(recent) / len(recent))


@dataclass(frozen=True, kw_only=True)
class EastmanSpec(PlantSpec):
    """It is its own process. It has no linear model, so its `paths` are empty."""

    plant: Plant
    tested: tuple[EastmanLoop, ...]
    held: Mapping[str, float]

    def process(self) -> "EastmanSpec":
        return self

    def step(self, moves: Sequence[float]) -> list[float]:
        pairs = list(zip(self.tested, self.loops, strict=True))
        outputs = {loop.name: (spec.mv + moves[i]) / loop.scale for i, (loop, spec) in enumerate(pairs)}
        self.plant.run(self.scan_s, {**self.held, **outputs})
        return [self.plant.true(loop.name) - spec.pv for loop, spec in pairs]


def soft_plc(name: str, settled: Settled, seed: int) -> SoftPlc:
    """The site's loops are in auto under Ricker's gains, and take over from his blocks without a bump."""
    site, plant = SITES[name], copy.deepcopy(settled.plant)
    set_points = plant.set_points | {SLAVE: round(settled.separator_mean, 2)}
    specs = []
    for loop in site.loops:
        block, kp, ti_s = plant.loops[loop.name], loop.ricker["gain"], loop.ricker["integral"]
        # A block starts at rest with this as its integral, and adds its proportional part at once.
        integral = block.output * loop.scale - kp * block.error
        specs.append(replace(loop.spec, pv=round(set_points[loop.name], 2), mv=integral, kp=kp, ti_s=ti_s))
    paths = ((Transfer((0.0,), (1.0,)),) * len(specs),) * len(specs)
    spec = EastmanSpec(
        f"eastman-{name}",
        paths,
        site.scan_s,
        site.max_test_h * HOUR_S,
        tuple(specs),
        plant=plant,
        tested=site.loops,
        held={"reactor_level": set_points[SLAVE]} if SEPARATOR in site.loops else {},
    )
    return SoftPlc(spec, pv_noise=[NOISE[loop.name] for loop in site.loops], seed=seed)


def errors(name: str, settled: Settled, tuning: Sequence[Mapping[str, float]]) -> tuple[float, ...]:
    """Each true PV's IAE in service, in hours times its range. It is infinite if the plant trips.

    Every tuning meets the same disturbances and the same noise.
    """
    site, plant, noise = SITES[name], copy.deepcopy(settled.plant), Random(0)
    blocks = [
        (loop, StockPid(site.scan_s), dict(each)) for loop, each in zip(site.loops, tuning, strict=True)
    ]
    for loop, pid, values in blocks:
        mv = plant.loops[loop.name].output * loop.scale
        pid.track(values, plant.set_points[loop.name], plant.true(loop.name), mv)
    sums = dict.fromkeys((loop.name for loop in site.loops), 0.0)
    for _ in range(round(SCORED_H * HOUR_S / site.scan_s)):
        outputs = {}
        for loop, pid, values in blocks:
            sp, pv, (low, high) = plant.set_points[loop.name], plant.true(loop.name), loop.spec.mv_range
            mv = pid.output(values, sp, pv + NOISE[loop.name] * noise.gauss(), low, high)
            outputs[loop.name] = min(max(mv, low), high) / loop.scale
            sums[loop.name] += abs((plant.separator_target() if loop.name == SLAVE else sp) - pv)
        plant.run(site.scan_s, outputs)
        if plant.tripped:
            return (math.inf,) * len(blocks)
    return tuple(sums[loop.name] * site.scan_s / HOUR_S / loop.spec.pv_span for loop in site.loops)
