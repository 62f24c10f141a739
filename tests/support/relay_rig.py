"""Runs the relay test straight on a soft PLC, with no link and no runner."""

from dataclasses import dataclass

import numpy as np

from hil_tuner.experiments.base import LoopSetup, Mode, Sample, Setup, Status
from hil_tuner.experiments.baseline import Listener, Regulated
from hil_tuner.experiments.relay import RelayTest
from hil_tuner.experiments.switch import Switch
from hil_tuner.gains import Gains
from hil_tuner.record import Record


@dataclass
class Outcome:
    record: Record
    residences: float
    room_used: float
    """The largest share of a PV's room."""
    assessments: int


def regulated(spec):
    return [
        Regulated(loop.pv, Gains(kp=loop.kp, ki=loop.kp / loop.ti_s), loop.pv_limits, loop.mv_limits)
        if loop.auto
        else None
        for loop in spec.loops
    ]


def setup_of(spec, baselines, gains_factor=1.0, direction_known=True):
    loops = tuple(
        LoopSetup(
            name=f"loop {k}",
            baseline=baseline,
            pv_limits=loop.pv_limits,
            mv_limits=loop.mv_limits,
            pv_span=loop.pv_span,
            mv_span=loop.mv_span,
            in_auto=loop.auto,
            gains=Gains(kp=gains_factor * loop.kp, ki=gains_factor * loop.kp / loop.ti_s),
            direction=int(np.sign(loop.kp)) * direction_known,
        )
        for k, (loop, baseline) in enumerate(zip(spec.loops, baselines, strict=True))
    )
    return Setup(spec.scan_s, spec.max_test_s, loops)


def carry_out(loop, spec, drive, push):
    values = loop.values
    if drive.mode is Mode.RELAY:
        values.update(auto=0.0, mv=push, bias=0.0)
    elif not values["auto"]:
        # The PID needs a scan in manual to take up the output at rest.
        values.update(auto=float(values["mv"] == spec.mv), mv=spec.mv)
    else:
        own = values["mv"] - values["bias"]
        values["bias"] = float(np.clip(push, *(np.array(spec.mv_limits) - own)))


def run_test(plc, enough=lambda record: True, **setup_options):
    spec, rows = plc.spec, []

    def sample():
        values = [loop.values for loop in plc.loops]
        rows.append(Sample(plc.time_s, tuple(v["pv"] for v in values), tuple(v["mv"] for v in values)))
        return rows[-1]

    def record():
        time_s = np.array([row.time_s for row in rows])
        pv, mv = np.array([row.pv for row in rows]), np.array([row.mv for row in rows])
        spans = [tuple(getattr(loop, name) for loop in spec.loops) for name in ("pv_span", "mv_span")]
        return Record(spec.scan_s, time_s, pv, time_s, mv, None, *spans)

    listener = Listener(spec.scan_s, spec.max_test_s, regulated(spec))
    while not listener.add(sample()):
        plc.scan()
    test = RelayTest(setup_of(spec, listener.baselines(), **setup_options))
    switches = [Switch(k) for k in range(len(spec.loops))]
    began_s, assessments = plc.time_s, 0
    while (command := test.step(rows[-1])).status is not Status.DONE:
        if command.status is Status.ASSESS:
            assessments += 1
            test.assessed(enough(record()))
        for loop, switch, drive in zip(plc.loops, switches, command.drives, strict=True):
            carry_out(loop, loop.spec, drive, switch.output(drive, plc.time_s, loop.values["pv"]))
        plc.scan()
        sample()
    moved = np.array(plc.history.pv) - [loop.pv for loop in spec.loops]
    limits = np.array([np.subtract(loop.pv_limits, loop.pv) for loop in spec.loops]).T
    used = max((moved / limit).max() for limit in limits)
    return Outcome(record(), (plc.time_s - began_s) / spec.residence_s, used, assessments)
