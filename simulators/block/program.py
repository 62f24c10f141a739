"""The blocks wired around the soft PLC's PIDs, as example.st wires them around its own."""

from collections.abc import Mapping, Sequence

import numpy as np

from drivers.block.layout import AREA_WORDS
from drivers.block.settings import COMMAND, COMPENSATOR_COMMAND, COMPENSATOR_STATUS, MAX_WATCHDOG_S, STATUS
from simulators.addresses import node_id
from simulators.block.compensator import Compensator
from simulators.block.signals import Real, Signals
from simulators.block.tester import Tester
from simulators.log import Actor
from simulators.loop import Loop
from simulators.plc import SoftPlc
from simulators.variables import WordArea

_WATCHDOG_S = 2.0
_WATCHDOG_SCANS = 10
"""The least, for a plant with a slow scan."""


class Blocks:
    """A `Program` for `SoftPlc`. Without `compensators`, the PLC has the test block alone."""

    tester_type = Tester

    def __init__(self, scan_s: float, *, compensators: bool = True, watchdog_s: float | None = None) -> None:
        self._scan_s = scan_s
        self._watchdog_s = watchdog_s or min(max(_WATCHDOG_S, _WATCHDOG_SCANS * scan_s), MAX_WATCHDOG_S)
        self.words = {name: [0] * count for name, count in AREA_WORDS.items()}
        self.areas: Sequence[WordArea] = (
            WordArea(COMMAND, "holding", 1000, self.words[COMMAND]),
            WordArea(STATUS, "input", 1000, self.words[STATUS]),
            WordArea(COMPENSATOR_COMMAND, "holding", 2000, self.words[COMPENSATOR_COMMAND]),
            WordArea(COMPENSATOR_STATUS, "input", 4000, self.words[COMPENSATOR_STATUS]),
        )[: 4 if compensators else 2]
        self.restart()

    def restart(self) -> None:
        """Only the compensators' set in force is retained, as the PIDs' gains are."""
        words = self.words
        for name in (COMMAND, STATUS, COMPENSATOR_COMMAND):
            words[name][:] = [0] * len(words[name])
        self.tester = self.tester_type(self._scan_s, words[COMMAND], words[STATUS])
        self.compensator = Compensator(self._scan_s, words[COMPENSATOR_COMMAND], words[COMPENSATOR_STATUS])
        self.signals = (Signals(), Signals())

    def scan(self, plc: SoftPlc) -> None:
        pairs = list(zip(plc.loops, self.signals, strict=False))
        # A PLC's arithmetic overflows to infinity in silence.
        with np.errstate(all="ignore"):
            for loop, signals in pairs:
                _run_pid(loop, signals)
            found = [signals.mv for signals in self.signals]
            self.compensator.scan(self.signals)
            self.tester.scan(self.signals, permit=bool(plc.values["interlock"]))
        for (loop, signals), mv in zip(pairs, found, strict=False):
            if signals.auto != bool(loop.values["auto"]):
                plc.change(Actor.BLOCK, f"{loop.name}.auto", signals.auto)
                plc.change(Actor.BLOCK, f"{loop.name}.{loop.manual_role}", float(signals.mv))
            if signals.mv != mv:
                loop.values["mv"] = float(signals.mv)
                if not signals.auto:
                    loop.values[loop.manual_role] = float(signals.mv)

    def site_table(self, protocol: str) -> Mapping[str, object]:
        table: dict[str, object] = {"watchdog_s": self._watchdog_s}
        for area in self.areas:
            table[area.node.removeprefix("block.")] = (
                {"node": node_id(area.node)}
                if protocol == "opcua"
                else {"table": area.table, "address": area.address, "count": len(area.words)}
            )
        return table


def _run_pid(loop: Loop, signals: Signals) -> None:
    values = loop.values
    signals.auto = bool(values["auto"])
    track_mv = signals.track_mv if signals.auto else None
    signals.tracking, signals.track_mv = track_mv is not None, None
    loop.control(sp=_as_float(signals.shaped_sp), track=_as_float(track_mv))
    signals.pv, signals.pv_good = Real(values["pv"]), bool(values["pv_good"])
    signals.sp, signals.mv, signals.load = Real(values["sp"]), Real(values["mv"]), Real(loop.load)
    signals.mv_min, signals.mv_max = map(Real, loop.spec.mv_range)


def _as_float(value: Real | None) -> float | None:
    return None if value is None else float(value)
