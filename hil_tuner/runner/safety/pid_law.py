"""The PID's equation on sampled signals, for the host to run or to check a PLC against.

With step `h`, by backward differences:

    I[k] = I[k-1] + ki h (r - y)
    D[k] = (tf D[k-1] + kd ((c r - y)[k] - (c r - y)[k-1])) / (tf + h)
"""

from dataclasses import dataclass

from hil_tuner.gains import Gains


@dataclass
class PidLaw:
    gains: Gains
    proportional: float = 0.0
    integral: float = 0.0
    derivative: float = 0.0
    _last: tuple[float, float] | None = None

    @property
    def total(self) -> float:
        return self.proportional + self.integral + self.derivative

    def step(self, time_s: float, sp: float, pv: float) -> None:
        gains, weighted = self.gains, self.gains.c * sp - pv
        self.proportional = gains.kp * (gains.b * sp - pv)
        if self._last and time_s > self._last[0]:
            step_s, change = time_s - self._last[0], weighted - self._last[1]
            self.integral += gains.ki * step_s * (sp - pv)
            self.derivative = (gains.tf_s * self.derivative + gains.kd * change) / (gains.tf_s + step_s)
        self._last = time_s, weighted

    def track(self, output: float) -> None:
        """Make this the present output: for a bumpless start, and against wind-up."""
        self.integral += output - self.total
