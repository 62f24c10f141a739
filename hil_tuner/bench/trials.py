"""One plant's reference figures, and one scored run on it. Both may run in another process."""

import math
import time
from dataclasses import dataclass, replace

from hil_tuner.bench import rig, scoring
from hil_tuner.bench.baselines import BASELINES
from hil_tuner.bench.suites import Subject
from hil_tuner.design.measures import measure
from hil_tuner.design.optimal import best_gains
from hil_tuner.design.spec import Design, Spec
from hil_tuner.errors import TunerError
from hil_tuner.gains import Gains
from hil_tuner.sites.loop import DEFAULT_MV_NOISE
from hil_tuner.storage import State
from hil_tuner.values import Value
from simulators.plants.scenarios import wandering
from simulators.plc import SoftPlc
from simulators.spec import PlantSpec

SLUGGISH_KP, SLUGGISH_KI = 0.3, 0.15
"""The wandering suite's old gains, as shares of the best."""


@dataclass(frozen=True)
class Conditions:
    spec: Spec
    noise: float
    """The standard deviation of each PV's noise, as a share of its swing in the pilot."""
    apply: bool = False
    wander: float = 1.0
    """How many times as far as is usual the loads of the wandering suite go."""


@dataclass(frozen=True)
class Reference:
    swings: tuple[float, ...]
    best_iae: float | None
    plant: PlantSpec
    """As its runs find it."""


class Trial(Value):
    plant: str
    row: str
    method: str
    seed: int
    state: str
    reason: str = ""
    verdict: str | None = None
    as_expected: bool | None = None
    """For a scenario, whether the run ended as it should."""
    gains: tuple[Gains, ...] = ()
    score: scoring.Score | None = None
    """None without a proposal."""
    length: float | None = None
    """The test's length in residence times."""
    plant_time: float | None = None
    """The same of the whole run."""
    worse: bool = False
    """The run left gains in the PLC that are worse on the true plant than those it found."""
    within_limits: bool = True
    """Throughout the run, its verification included."""
    pv_use: float = 0.0
    """The largest share of the way to a limit that a true PV went in the test."""
    mv_use: float = 0.0
    covered: tuple[bool, ...] = ()
    pv_noise: tuple[float, ...] = ()
    cpu_s: float = 0.0


def reference(subject: Subject, conditions: Conditions) -> Reference:
    plant, limited = subject.spec(), conditions.apply or bool(subject.right_ends)
    swings = rig.pilot_swings(plant)
    noise = tuple(conditions.noise * swing for swing in swings) if limited else None
    best = _best_gains(plant, conditions.spec, noise)
    if subject.memory is not None:
        quiet, plant = plant, wandering(_sluggish(plant, best), subject.memory, conditions.wander)
        # The load IAE and the noise limit are in shares of the MVs' ranges, which may now be wider.
        if plant.linear() != quiet.linear():
            best = _best_gains(plant, conditions.spec, noise)
    return Reference(swings, measure(scoring.true_model(plant), best).load_iae if best else None, plant)


def _best_gains(plant: PlantSpec, spec: Spec, noise: tuple[float, ...] | None) -> tuple[Gains, ...] | None:
    """With the PVs' noise, they keep the same limit on the MVs' noise as the runs do."""
    truth = scoring.true_model(plant).model_copy(update={"pv_noise": noise})
    structures = tuple(
        spec.structure(0).model_copy(update={"max_mv_noise": DEFAULT_MV_NOISE * loop.mv_span})
        for loop in plant.loops
    )
    return best_gains(truth, Spec(ms=spec.ms, structures=structures))


def _sluggish(plant: PlantSpec, best: tuple[Gains, ...] | None) -> PlantSpec:
    """Where the shares of the best gains are unstable, the plant keeps its own mild ones."""
    if best is None:
        return plant
    loops = tuple(
        replace(loop, kp=SLUGGISH_KP * g.kp, ti_s=SLUGGISH_KP * g.kp / (SLUGGISH_KI * g.ki), auto=True)
        for loop, g in zip(plant.loops, best, strict=True)
    )
    sluggish = replace(plant, loops=loops)
    return sluggish if scoring.old_measures(sluggish).stable else plant


def trial(subject: Subject, conditions: Conditions, known: Reference, method: str, seed: int) -> Trial:
    began_s = time.process_time()
    pv_noise = tuple(conditions.noise * swing for swing in known.swings)
    plc = SoftPlc(known.plant, pv_noise=pv_noise, seed=seed)
    blank = Trial(plant=subject.name, row=subject.row, method=method, seed=seed, state="", pv_noise=pv_noise)
    try:
        result, design = (
            _baseline(plc, blank, conditions)
            if method in BASELINES
            else _run(plc, blank, subject, conditions)
        )
    except TunerError as error:
        result, design = blank.model_copy(update={"state": State.ABORTED.value, "reason": str(error)}), None
    pv_use, mv_use = scoring.limit_use(plc, math.inf if method in BASELINES else scoring.first_gain_s(plc))
    return result.model_copy(
        update={
            "gains": design.gains if design else (),
            "score": scoring.score(plc.spec, design, known.best_iae) if design else None,
            "plant_time": plc.time_s / plc.spec.residence_s,
            "worse": result.state == State.APPLIED and scoring.is_worse(plc.spec, design, conditions.spec.ms),
            "within_limits": plc.within_limits,
            "pv_use": pv_use,
            "mv_use": mv_use,
            "cpu_s": time.process_time() - began_s,
        }
    )


def _baseline(plc: SoftPlc, blank: Trial, conditions: Conditions) -> tuple[Trial, Design | None]:
    gains = BASELINES[blank.method](plc, conditions.spec.structure(0).derivative)
    update = {"state": State.PROPOSED.value, "length": plc.time_s / plc.spec.residence_s}
    return blank.model_copy(update=update), Design(method=blank.method, gains=gains)


def _run(plc: SoftPlc, blank: Trial, subject: Subject, conditions: Conditions) -> tuple[Trial, Design | None]:
    run = rig.tune(plc, blank.method, conditions.spec, conditions.apply or bool(subject.right_ends))
    test_s = max(scoring.out_of_auto_s(plc), run.test_s or 0.0)
    found = run.identification
    update = {
        "state": run.state.value,
        "reason": run.reason,
        "verdict": run.verdict.grade if run.verdict else None,
        "as_expected": run.state.value in subject.right_ends if subject.right_ends else None,
        "length": test_s / plc.spec.residence_s if test_s else None,
        "covered": scoring.covered(scoring.true_model(plc.spec), found) if found else (),
    }
    proposed = run.state in (State.PROPOSED, State.APPLIED, State.ROLLED_BACK)
    return blank.model_copy(update=update), run.design if proposed else None
