"""The Tennessee Eastman plant of tep-studio in mode 1, under Ricker's control and disturbances 10 to 12.

The equations and every setting come from the package. Its own controller and stepper take many times as
long as the equations do, so the same strategy is run here, with the package's defaults: no overrides and
no feedback on the product's composition. Steps are Euler's, at the 1.8 s of Ricker's controllers.
"""

import math
from collections.abc import Mapping

import numpy as np
from tep_studio import TEP_SCHEMA
from tep_studio.control.loops import PILoopSpec, RatioLoopSpec
from tep_studio.control.registry import RICKER_MODE1 as RICKER
from tep_studio.simulation.native import NativeSnapshot, NativeTEPKernel, ffi, lib

STEP_H = RICKER.nominal.ts_base
STEP_S = 3600 * STEP_H
DISTURBANCES = (10, 11, 12)
"""Random temperatures of the C feed, and of the reactor's and the condenser's cooling water."""
NOISE = {
    "feed_A_flow": 0.0012,
    "feed_D_flow": 18.0,
    "feed_E_flow": 22.0,
    "feed_AC_flow": 0.05,
    "reactor_pressure": 0.3,
    "reactor_level": 0.5,
    "reactor_temperature": 0.01,
    "purge_flow": 0.0017,
    "separator_temperature": 0.01,
    "separator_level": 1.0,
    "separator_underflow": 0.125,
    "stripper_level": 1.0,
    "stripper_underflow": 0.115,
    "reactor_feed_A_concentration": 0.25,
    "reactor_feed_C_concentration": 0.25,
}
"""The model's own standard deviations. The noise is added here, so that the true values are known too."""
_WITHOUT_NOISE = 0x10
_OUTER_LOOPS = (
    "production",
    "reactor_level",
    "reactor_pressure",
    "reactor_temperature",
    "separator_level",
    "separator_temperature",
    "stripper_level",
)


class Pi:
    """Ricker's block: the velocity form, with the output clipped."""

    def __init__(self, spec: PILoopSpec | RatioLoopSpec) -> None:
        self.output, self.error = spec.x0, 0.0
        self._kc, self._reset = spec.kc, spec.ts_hours / spec.ti_hours
        self._low, self._high = spec.lo, spec.hi

    def step(self, error: float) -> float:
        output = self.output + self._kc * (error - self.error + self._reset * error)
        self.output = output = (
            self._low if output < self._low else self._high if output > self._high else output
        )
        self.error = error
        return output


class _Native:
    """The compiled model, called on buffers that are made once. It can be pickled and copied."""

    def __init__(self, snapshot: NativeSnapshot) -> None:
        self._kernel = kernel = NativeTEPKernel()
        kernel.restore(snapshot)
        self._handle, self._rates = kernel._handle, np.zeros(kernel.nx)
        sizes = kernel.ny, kernel.nyadd, kernel.nydist, kernel.nymonitor, kernel.nycomp
        self._readings = [ffi.new("double[]", size) for size in sizes]
        self._x, self._dx, self.valves, self._idv = (
            ffi.from_buffer("double[]", array)
            for array in (kernel.state, self._rates, kernel.xmv, kernel.idv)
        )

    def __reduce__(self) -> tuple[type, tuple[NativeSnapshot]]:
        return _Native, (self._kernel.snapshot(),)

    def step(self, time_h: float) -> None:
        lib.tep_set_inputs(self._handle, self.valves, self._idv)
        lib.tep_derivatives(self._handle, time_h, self._x, self._dx)
        self._kernel.state += STEP_H * self._rates

    def measure(self, time_h: float) -> list[float]:
        lib.tep_outputs(self._handle, time_h, self._x, *self._readings)
        return ffi.unpack(self._readings[0], self._kernel.ny)

    def shutdown(self) -> str:
        if lib.tep_shutdown_code(self._handle):
            return self._kernel.shutdown_status()[1]
        return "" if math.isfinite(self._x[0]) else "The model diverged."


class Plant:
    """The seed fixes the disturbances and the noise, whatever the loops do. `noise` scales the latter."""

    def __init__(self, seed: int, noise: float = 1.0) -> None:
        self._rng = np.random.default_rng(seed)
        kernel = NativeTEPKernel()
        # The model's generator is multiplicative modulo 2^32, so it needs an odd seed.
        kernel.reset(seed=int(self._rng.integers(2**30, 2**31)) | 1, ms_flag=_WITHOUT_NOISE)
        kernel.idv[[number - 1 for number in DISTURBANCES]] = 1
        kernel.set_inputs(kernel.xmv, kernel.idv)
        self._native = _Native(kernel.snapshot())
        self._index = {name: index for index, name in enumerate(TEP_SCHEMA.names("measurements"))}
        self._deviations = [noise * NOISE.get(name, 0.0) for name in self._index]
        self._noise: list[list[float]] = []
        self._steps = 0
        self._true = self._native.measure(0.0)

        self.loops = {name: Pi(getattr(RICKER, name)) for name in _OUTER_LOOPS}
        self.set_points = {name: self.true(getattr(RICKER, name).pv) for name in _OUTER_LOOPS}
        self._outer = [
            (name, self.loops[name], self._index[getattr(RICKER, name).pv]) for name in _OUTER_LOOPS
        ]
        self._flows = [(Pi(f), f.ratio_key, self._index[f.pv], _valve(f.mv)) for f in RICKER.feed_loops]
        self._coolers = [
            (self.loops[name], _valve(getattr(RICKER, name).drives))
            for name in ("reactor_temperature", "separator_temperature")
        ]
        self._trims = Pi(RICKER.ya), Pi(RICKER.yac)
        self._trim_steps = round(RICKER.ya.ts_hours / STEP_H)
        self._reactant_targets = self._reactants(self._true)
        product_g = self.true("stripper_underflow_G_concentration")
        self._ratios = RICKER.nominal.ratios | {
            "r2": float(np.polyval(RICKER.nominal.p2_coeffs, product_g)),
            "r3": float(np.polyval(RICKER.nominal.p3_coeffs, product_g)),
        }
        self.tripped = ""
        """Why the plant has shut down, if it has. Its values then stay as they are."""

    def true(self, measurement: str) -> float:
        return self._true[self._index[measurement]]

    def separator_target(self) -> float:
        """The separator temperature that the reactor level's PI asks for, less its kick from the noise."""
        level = self.loops["reactor_level"]
        error = self.set_points["reactor_level"] - self.true("reactor_level")
        return level.output + RICKER.reactor_level.kc * (error - level.error)

    def run(self, time_s: float, outputs: Mapping[str, float]) -> None:
        """`outputs` holds the loops of those names at these values, in place of Ricker's blocks."""
        for name, output in outputs.items():
            self.loops[name].output = output
        closed = [loop for loop in self._outer if loop[0] not in outputs]
        for _ in range(round(time_s / STEP_S)):
            if self.tripped:
                return
            self._control(closed)
            self._native.step(self._steps * STEP_H)
            self._steps += 1
            self._true = self._native.measure(self._steps * STEP_H)
            self.tripped = self._native.shutdown()

    def _control(self, closed: list[tuple[str, Pi, int]]) -> None:
        if not self._noise:
            self._noise = (self._rng.normal(size=(500, len(self._true))) * self._deviations).tolist()
        true, noise, valves = self._true, self._noise.pop(), self._native.valves
        loops, set_points, ratios = self.loops, self.set_points, self._ratios
        for name, pi, pv in closed:
            pi.step(set_points[name] - true[pv] - noise[pv])
            if name == "reactor_level":
                set_points["separator_temperature"] = pi.output
        if self._steps % self._trim_steps == 0:
            found = self._reactants([value + error for value, error in zip(true, noise, strict=True)])
            trims = zip(self._trims, self._reactant_targets, found, strict=True)
            share, total = (pi.step(target - value) for pi, target, value in trims)
            ratios["r1"] = RICKER.nominal.ratios["r1"] + share
            ratios["r4"] = RICKER.nominal.ratios["r4"] + total - share
        ratios["r5"] = loops["reactor_pressure"].output
        ratios["r6"] = loops["separator_level"].output
        ratios["r7"] = loops["stripper_level"].output
        production = RICKER.nominal.fp_base + loops["production"].output
        for pi, ratio, pv, valve in self._flows:
            valves[valve] = pi.step(ratios[ratio] * production - true[pv] - noise[pv])
        for pi, valve in self._coolers:
            valves[valve] = pi.output

    def _reactants(self, values: list[float]) -> tuple[float, float]:
        """In the reactor's feed, A as a percentage of A and C, and their sum."""
        a, c = (values[self._index[f"reactor_feed_{part}_concentration"]] for part in "AC")
        return 100 * a / (a + c), a + c


def _valve(name: str) -> int:
    return TEP_SCHEMA.index("manipulated_variables", name)
