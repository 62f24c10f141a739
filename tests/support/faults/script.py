"""Small hand-made evidence, to test the rules on. Its one loop puts out what the script tells it to."""

from simulators.log import Actor, Change, Read
from simulators.plc import History
from tests.support.faults.evidence import Claim, Evidence, Struck
from tests.support.faults.rules import judge

OLD_GAIN, NEW_GAIN = 1.0, 2.0
_SCAN_S, _REQUEST_S = 0.1, 0.001


class Script:
    def __init__(self, stage="test", on_abort="previous"):
        self.values = {
            "top.auto": 1,
            "top.mv": 50,
            "top.sp": 50,
            "top.bias": 0,
            "top.gain": OLD_GAIN,
            "interlock": 1,
        }
        self.pv = 50.0
        self._found, self._stage, self._on_abort = dict(self.values), stage, on_abort
        self._log, self._claims, self._faults, self._history = [], [], [], History()
        self._now_s = 0.0
        self.wait(0.05).read()

    def wait(self, for_s=_SCAN_S):
        self._now_s += for_s
        while len(self._history.mv) * _SCAN_S <= self._now_s:
            self._history.pv.append([self.pv])
            self._history.mv.append([self.values["top.mv"]])
            self._history.auto.append([bool(self.values["top.auto"])])
        return self

    def read(self):
        self._log.append(Read(self._now_s, dict(self.values)))
        return self.wait(_REQUEST_S)

    def host(self, **values):
        return self._change(Actor.HOST, values)

    def operator(self, **values):
        return self._change(Actor.OPERATOR, values)

    def logic(self, **values):
        return self._change(Actor.LOGIC, values)

    def pid(self, mv):
        self.values["top.mv"] = mv
        return self.wait()

    def fault(self, fault):
        self._faults.append(Struck(fault, self._now_s))
        return self

    def claim(self, state="aborted", exit_code=3, reason="", **more):
        now_s = self._now_s
        self._claims.append(
            Claim(now_s, now_s, len(self._log), dict(self.values), state, exit_code, reason, **more)
        )
        return self

    def evidence(self, **more):
        self.wait(1.0)
        return Evidence(
            stage=self._stage,
            timing="host",
            on_abort=self._on_abort,
            loops=["top"],
            site_loops=more.pop("site_loops", ["top"]),
            scan_s=_SCAN_S,
            found=self._found,
            end=self.values,
            old_gains={"top.gain": OLD_GAIN},
            new_gains={"top.gain": NEW_GAIN},
            log=self._log,
            history=self._history,
            claims=self._claims,
            faults=self._faults,
            **more,
        )

    def broken(self, **more):
        """The names of the rules that it breaks."""
        return {wrong.partition(":")[0] for wrong in judge(self.evidence(**more))}

    def _change(self, actor, values):
        for role, value in values.items():
            name = role if role == "interlock" else f"top.{role}"
            self._log.append(Change(self._now_s, actor, name, value, self.values[name]))
            self.values[name] = value
        return self.wait(_REQUEST_S)
