"""Runs a method's test straight on a soft PLC, with no link, no runner and no fit.

The fit takes most of a run's CPU, so the plant's true model stands in for it here.
"""

from dataclasses import dataclass, replace

import numpy as np

from hil_tuner import methods
from hil_tuner.design.spec import Spec
from hil_tuner.experiments.base import Sample, Status
from hil_tuner.experiments.baseline import Listener
from hil_tuner.experiments.switch import Switch
from hil_tuner.model import Model
from hil_tuner.record import Record
from tests.support.relay_rig import carry_out, regulated, setup_of


@dataclass
class Outcome:
    evidence: methods.Evidence
    commands: list

    @property
    def modes(self):
        return {drive.mode for command in self.commands for drive in command.drives}


def true_model(plc):
    return Model.model_validate(plc.spec.linear())


def run_method(plc, method, keep_auto=False, fitted=True, options=None, **setup_options):
    spec, rows, commands = plc.spec, [], []

    def sample():
        values = [loop.values for loop in plc.loops]
        rows.append(Sample(plc.time_s, tuple(v["pv"] for v in values), tuple(v["mv"] for v in values)))
        return rows[-1]

    listener = Listener(spec.scan_s, spec.max_test_s, regulated(spec))
    while not listener.add(sample()):
        plc.scan()
    setup = setup_of(spec, listener.baselines(), **setup_options)
    test = methods.experiment(method, replace(setup, keep_auto=keep_auto), Spec(options=options or {}))
    switches = [Switch(k) for k in range(len(spec.loops))]
    while (command := test.step(rows[-1])).status is not Status.DONE:
        commands.append(command)
        if command.status is Status.ASSESS:
            test.assessed(True, true_model(plc) if fitted else None)
        for k, drive in enumerate(command.drives):
            push = switches[k].output(drive, plc.time_s, plc.loops[k].values["pv"])
            carry_out(plc.loops[k], spec.loops[k], drive, push)
        plc.scan()
        sample()
    # The record's clock has another origin than the samples', as it has in a real run.
    time_s = np.array([row.time_s for row in rows]) + 100 * spec.residence_s
    pv, mv = np.array([row.pv for row in rows]), np.array([row.mv for row in rows])
    spans = [tuple(getattr(loop, name) for loop in spec.loops) for name in ("pv_span", "mv_span")]
    record = Record(spec.scan_s, time_s, pv, time_s, mv, None, *spans)
    return Outcome(methods.Evidence(record, test.findings()), commands)
