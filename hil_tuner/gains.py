"""The one gain type. Every vendor's form converts to and from it."""

from pydantic import NonNegativeFloat

from hil_tuner.values import Value


class Gains(Value):
    """`u = kp (b r - y) + ki/s (r - y) + kd s/(tf s + 1) (c r - y)`, in engineering units and seconds.

    The gains carry the sign: they are negative where more output lowers the PV.
    """

    kp: float
    ki: float
    kd: float = 0.0
    tf_s: NonNegativeFloat = 0.0
    b: float = 1.0
    c: float = 0.0

    @property
    def ti_s(self) -> float | None:
        """The ideal form's integral time, or None without integral action."""
        return self.kp / self.ki if self.ki else None

    @property
    def td_s(self) -> float:
        """The ideal form's derivative time."""
        return self.kd / self.kp if self.kp and self.kd else 0.0

    @property
    def outer_kp(self) -> float:
        """PID-P's proportional gain on the error."""
        return self.b * self.kp

    @property
    def inner_q(self) -> float:
        """PID-P's inner feedback, `-q y`."""
        return (1 - self.b) * self.kp
