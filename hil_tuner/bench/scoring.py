"""Judges gains and intervals on the true plant."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil_tuner.bench.hands import put_in_auto, put_in_manual, write_gains
from hil_tuner.design.measures import measure
from hil_tuner.design.spec import Design, Measures
from hil_tuner.gains import Gains
from hil_tuner.identification.result import Identification, PathEstimate
from hil_tuner.model import Model, Path
from hil_tuner.values import Floats, Value
from simulators.plc import SoftPlc
from simulators.spec import PlantSpec

SETTLING_RESIDENCES = 20
LARGEST_USE = 1e6
"""Stands for a PV that ran away, which JSON cannot hold."""


class Score(Value):
    stable: bool
    ms: float
    mt: float
    regret: float | None
    """None where the gains are unstable, or the plant has no PID within the bounds."""


def true_model(plant: PlantSpec) -> Model:
    return Model.model_validate(plant.linear())


def score(plant: PlantSpec, design: Design, best_iae: float | None) -> Score:
    """A nonlinear plant is scored at its operating point, and must also come to rest on both sides of it."""
    measures = measure(true_model(plant), design.gains, design.compensators)
    stable = measures.stable
    if stable and plant.physics and design.compensators is None:
        stable = all(_comes_to_rest(plant, design.gains, side) for side in (1, -1))
    regret = measures.load_iae / best_iae if stable and measures.load_iae and best_iae else None
    return Score(stable=stable, ms=measures.ms, mt=measures.mt, regret=regret)


def old_measures(plant: PlantSpec) -> Measures:
    return measure(true_model(plant), [Gains(kp=loop.kp, ki=loop.kp / loop.ti_s) for loop in plant.loops])


def is_worse(plant: PlantSpec, design: Design | None, ms: float) -> bool:
    """More error after a load than under the old gains, unless those passed the bound and these less so."""
    if design is None:
        return False
    old, new = old_measures(plant), measure(true_model(plant), design.gains, design.compensators)
    if not (new.load_iae and old.load_iae):
        return not new.stable
    more_robust = max(old.ms, old.mt) > max(ms, new.ms, new.mt)
    return new.load_iae > old.load_iae and not more_robust


def _comes_to_rest(plant: PlantSpec, gains: Sequence[Gains], side: int) -> bool:
    """Whether the PVs stop swinging after the set points have moved a third of the way to their limits."""
    plc = SoftPlc(replace(plant, faults=()))
    put_in_manual(plc)
    steps = [side * loop.pv_room / 3 for loop in plant.loops]
    for index, loop in enumerate(plc.loops):
        write_gains(plc, index, gains[index])
        put_in_auto(plc, index)
        plc.write(f"{loop.name}.sp", loop.spec.pv + steps[index])
    plc.run_until(SETTLING_RESIDENCES * plant.residence_s)
    late = np.array(plc.history.pv[-len(plc.history.pv) // 4 :])
    # Travel beyond the net change is oscillation; a slow creep is not.
    back_and_forth = np.abs(np.diff(late, axis=0)).sum(axis=0) - np.abs(late[-1] - late[0])
    return bool((back_and_forth < 0.05 * np.abs(steps)).all())


def out_of_auto_s(plc: SoftPlc) -> float:
    """From the first loop's leaving auto until all are back. 0 for a test that leaves them in auto."""
    manual = np.append(~np.all(plc.history.auto, axis=1), False)
    left = int(manual.argmax())
    return int(manual[left:].argmin()) * plc.spec.scan_s


def limit_use(plc: SoftPlc, until_s: float = np.inf) -> tuple[float, float]:
    """How far any true PV, and any MV, went from its operating point towards a limit. 1 is the limit."""
    loops = plc.spec.loops
    kept = np.arange(len(plc.history.pv)) * plc.spec.scan_s <= until_s
    return (
        _use(np.array(plc.history.pv)[kept], [loop.pv for loop in loops], [loop.pv_limits for loop in loops]),
        _use(np.array(plc.history.mv)[kept], [loop.mv for loop in loops], [loop.mv_limits for loop in loops]),
    )


def _use(signals: Floats, rest: Sequence[float], limits: Sequence[tuple[float, float]]) -> float:
    moves = np.array([signals.min(axis=0), signals.max(axis=0)]) - rest
    rooms = np.transpose(limits) - rest
    shares = np.divide(moves, rooms, out=np.zeros_like(moves), where=rooms != 0)
    return min(float(np.nanmax(shares, initial=0)), LARGEST_USE) + 0.0


def first_gain_s(plc: SoftPlc) -> float:
    """When a gain was first written, which is after the test; infinite if none was."""
    tuning = {f"{loop.name}.{role}" for loop in plc.loops for role in loop.tuning_roles}
    return next((write.time_s for write in plc.writes if write.name in tuning), np.inf)


def covered(truth: Model, found: Identification) -> tuple[bool, ...]:
    """For each path that the plant has, whether its static gain lies in the reported 90% interval."""
    return tuple(
        _covers(found.estimates[i][j], found.model.paths[i][j], truth.paths[i][j])
        for i, j in np.ndindex(truth.loops, truth.loops)
        if not truth.paths[i][j].absent
    )


def _covers(estimate: PathEstimate, fitted: Path, true: Path) -> bool:
    low = -np.inf if estimate.gain_low is None else estimate.gain_low
    high = np.inf if estimate.gain_high is None else estimate.gain_high
    if fitted.integrating and not true.integrating:
        # The interval is one of slopes, so it holds no static gain.
        return False
    gain = np.inf * true.gain if true.integrating and not fitted.integrating else true.gain
    return bool(low <= gain <= high)
