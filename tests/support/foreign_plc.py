"""A PLC that is not ours: another PID, another scan, and a gateway that shows things late."""

import asyncio
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from simulators.faults import Kind
from simulators.plc import SoftPlc
from tests.support.runner_rig import NOISE, SCAN_S, TWO_LOOPS, plant


@dataclass(frozen=True)
class Habits:
    scan_s: float = 0.007
    mode_scans: int = 0
    """The program sees the mode bit this many scans late, and overwrites the output until then."""
    latches: bool = False
    """The first scan in manual copies the last output over whatever was written."""
    tracks_sp: bool = False
    velocity_form: bool = False
    tracks_output: bool = True
    """If not, the integral just stands still in manual."""
    output_step: float = 0.0
    write_s: float = 0.0
    """A write is acknowledged at once, and reaches the PLC this much later."""
    refresh_s: float = 0.0
    """Reads come from a cache that is renewed this often."""

    def plc(self, name=TWO_LOOPS, *, auto=True, noise=NOISE, **options):
        spec = plant(name)
        loops = tuple(replace(loop, auto=auto) for loop in spec.loops)
        spec = replace(spec, scan_s=self.scan_s, loops=loops)
        return SoftPlc(spec, noise=noise, program=Program(self), **options)

    def link(self, driver):
        return Gateway(driver, self)


SITE = {"block": None, "sample_s": SCAN_S}
"""The site file knows nothing of the PLC's scan."""


class Pid:
    """Tustin's rule, in single precision."""

    def __init__(self, habits, values):
        self._habits = habits
        self._modes = deque([values["auto"]] * (habits.mode_scans + 1), maxlen=habits.mode_scans + 1)
        self._was_auto, self._output = values["auto"], values["mv"]
        self._forgot = False
        self._pv, self._sp, self._slope = values["sp"], values["sp"], 0.0
        self._integral = values["mv"] - values["gain"] * (values["setpoint_weight"] - 1) * values["sp"]

    def scan(self, loop):
        habits, h, values = self._habits, self._habits.scan_s, loop.values
        if loop.taken_over and not values["auto"]:
            # The faceplate and the trip logic act on the block itself, not through the host's mode bit.
            self._modes.extend([0.0] * self._modes.maxlen)
            self._was_auto = False
        self._modes.append(values["auto"])
        auto, pv = self._modes[0], values["pv"]
        if not np.isfinite(pv):
            return
        if habits.tracks_sp and not auto:
            values["sp"] = pv
        gain, sp, weight, td = (values[role] for role in ("gain", "sp", "setpoint_weight", "derivative"))
        slope = ((0.2 * td - h) * self._slope + 2 * (pv - self._pv)) / (0.2 * td + h) if td else 0.0
        growth = gain * h / values["integral"] * (sp - pv + self._sp - self._pv) / 2
        direct = gain * (weight * sp - pv - td * slope)
        if not auto:
            output = self._output if habits.latches and self._was_auto else values[loop.manual_role]
        elif habits.velocity_form:
            last = 0.0 if self._forgot else self._output
            output = last + growth + direct - gain * (weight * self._sp - self._pv - td * self._slope)
        else:
            output = self._integral + growth + direct
        self._output = float(np.float32(min(max(output, 0.0), 100.0)))
        self._forgot = not auto and loop.suffers(Kind.FORGETS_INTEGRAL)
        if self._forgot:
            self._integral = -direct
        elif auto or habits.tracks_output:
            self._integral = self._output - direct
        self._pv, self._sp, self._slope, self._was_auto = pv, sp, slope, auto
        step = habits.output_step
        values["mv"] = round(self._output / step) * step if step else self._output


class Program:
    areas = ()

    def __init__(self, habits):
        self._habits, self._pids = habits, None

    def scan(self, plc):
        self._pids = self._pids or [Pid(self._habits, loop.values) for loop in plc.loops]
        for pid, loop in zip(self._pids, plc.loops, strict=True):
            pid.scan(loop)

    def restart(self):
        self._pids = None

    def site_table(self, protocol):
        return {}


class Gateway:
    def __init__(self, driver, habits):
        self._driver, self._habits = driver, habits
        self._cache, self._renewed = {}, None

    def __getattr__(self, name):
        return getattr(self._driver, name)

    async def read(self, names):
        if not self._habits.refresh_s:
            return await self._driver.read(names)
        fresh = await self._driver.read(list(self._driver._tags))
        period = asyncio.get_running_loop().time() // self._habits.refresh_s
        if period != self._renewed:
            self._cache, self._renewed = fresh, period
        return {name: self._cache[name] for name in names}

    async def write(self, values):
        if not self._habits.write_s:
            return await self._driver.write(values)
        await self._driver.read(list(values))
        raw = {name: self._driver._raw(name, value) for name, value in values.items()}
        asyncio.get_running_loop().call_later(self._habits.write_s, self._land, raw)

    def _land(self, raw):
        self._driver._link.catch_up()
        self._driver._write(raw)
