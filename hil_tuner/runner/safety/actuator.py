"""Whose a loop's mode and manual output are. They go together: whoever sets one has taken both. No I/O."""

import math
from collections.abc import Mapping

from hil_tuner.runner.safety.bump import bump_floor
from hil_tuner.runner.safety.delays import Delays
from hil_tuner.runner.safety.readback import OUTPUT_ROUNDING, Readback
from hil_tuner.sites import Loop


class Actuator:
    def __init__(self, loop: Loop, tags: Mapping[str, Readback], delays: Delays) -> None:
        self._loop, self._delays = loop, delays
        self._codes = {auto: loop.mode_value(auto) for auto in (True, False)}
        self.mode, self.output, self.shown = tags["auto"], tags[loop.output_role], tags["mv"]
        self.outputs = {loop.output_role: self.output, "mv": self.shown}
        """One tag, or the manual value and the output that follows it."""
        self.taken: str | None = None
        """What somebody else did first, in words."""
        self.doubt: str | None = None
        """A change that is left as an operator's, though it may be the PLC's answer to a write of ours."""
        self._was_open = self._restless = False
        self._pid_moved_s = -math.inf
        self._entry_band: tuple[float, float] | None = None
        self._limit: float | None = None
        """Where the output stopped in the very scan after a write. If it stays there, the PLC limits it."""
        self._known_to_hold = (self.output.held, self.output.held)

    @property
    def in_manual(self) -> bool:
        return self.mode.held == self._codes[False]

    def may_go(self, *, auto: bool) -> bool:
        """Whether a change to this mode is planned, or on its way."""
        return self._codes[auto] in self.mode.planned or self._codes[auto] in self.mode.values()

    def wrote(self, role: str, value: float, time_s: float) -> None:
        if role == "auto":
            self.mode.planned.clear()
        if self.shown is self.output:
            return
        if role == "manual_mv" and self.in_manual:
            self.shown.wrote(value, time_s)
        elif role == "auto" and not self.in_manual:
            self.shown.wrote(self.output.read().heading, time_s)

    def allow_for_pid(self, step: float, *, restless: bool) -> None:
        """The PID moves the output until its program has seen manual, and may leave it a step further on."""
        self._restless = restless
        if math.isfinite(mv := self.shown.reading):
            self._entry_band = mv - step, mv + step
            for tag in self.outputs.values():
                tag.band = self._entry_band

    def reopen_band(self, time_s: float) -> None:
        """The PID may have its last steps still to come."""
        self._pid_moved_s = time_s
        for tag in self.outputs.values():
            tag.band = self._entry_band

    @property
    def is_entering(self) -> bool:
        """The tag shows manual, but no write has yet proved that the PID has let go."""
        return self.in_manual and any(self._is_unproved(tag) for tag in self.outputs.values())

    def _is_unproved(self, tag: Readback) -> bool:
        """An output that only shows the manual value proves nothing, since it may equal the PID's."""
        return tag.band is not None and (tag is not self.output or tag.confirmed_s < self.mode.held_since_s)

    def widen_band(self, step: float) -> None:
        """A PID that is still at work answers the PV and the set point of this very poll."""
        for tag in filter(self._is_unproved, self.outputs.values()):
            low, high = tag.band or (0.0, 0.0)
            tag.band = min(low, (low + high) / 2 - step), max(high, (low + high) / 2 + step)

    def observe_mode(self, code: float, time_s: float) -> bool:
        """True if somebody else has just changed it."""
        if not self.mode.saw(code, time_s):
            return False
        shown = {True: "auto", False: "manual", None: f"mode {code:g}"}[self._loop.in_auto(code)]
        self.taken = self.taken or f"an operator, a trip or a restart of the PLC switched the loop to {shown}"
        self.doubt = None
        for tag in self.outputs.values():
            tag.release()
        return True

    def observe_output(self, values: Mapping[str, float], time_s: float, interlock_open: bool) -> None:
        if not self.in_manual:
            self._follow_pid(values, time_s)
        elif self.mode.theirs != self.mode.held and not self._keeps_output(values, time_s, interlock_open):
            self.mode.take(self.mode.held)
        if self.in_manual and self.mode.theirs == self.mode.held:
            self._follow_operator(values, time_s)
        self._was_open = interlock_open

    def _follow_pid(self, values: Mapping[str, float], time_s: float) -> None:
        """Outside manual, the output is the PID's. A manual value of its own may be tracking it."""
        if not self.may_go(auto=False):
            self.shown.release()
        for role, tag in self.outputs.items():
            tag.theirs = tag.band = None
            if role == "manual_mv" and tag.explains(values[role]):
                tag.saw(values[role], time_s)
            elif math.isfinite(values[role]):
                tag.adopt(values[role], time_s)

    def _follow_operator(self, values: Mapping[str, float], time_s: float) -> None:
        """Every output of a loop that they hold in manual is theirs, unless a late write of ours lands."""
        for role, tag in self.outputs.items():
            if tag.theirs is None and math.isfinite(values[role]):
                tag.adopt(values[role], time_s)
                tag.take(values[role])
            else:
                tag.saw(values[role], time_s)

    def _keeps_output(self, values: Mapping[str, float], time_s: float, interlock_open: bool) -> bool:
        for role, tag in self.outputs.items():
            value, sent, explained = values[role], tag.sent, tag.explains(values[role])
            entering = self._is_unproved(tag) and not interlock_open
            if interlock_open and not self._was_open and self._is_drastic(value, tag.reading):
                # A trip, wherever a PID might have put the output.
                tag.band = None
            if not explained and tag.is_first_answer and not interlock_open and self._is_limit(value, sent):
                self._limit = value
            if self._was_driven_to_stop(tag, value):
                tag.adopt(value, time_s)
                tag.take(value)
                self._give_up(value, entering=not self._delays.lets_go_at_once)
                return False
            if not tag.saw(value, time_s):
                self._narrow_band(tag, time_s, moved_by_pid=not explained)
            elif entering and tag is not self.output:
                # An operator would have changed the manual value.
                tag.disclaim(sent, f"the output jumped to {value:.4g} when the loop went to manual")
            elif value == self._limit and sent is not None:
                tag.disclaim(sent, f"{sent:g} was written, and the PLC limits the output to {value:g}")
            else:
                self._give_up(value, entering and time_s < self.mode.held_since_s + self._delays.watch_s)
                return False
        low, high = self._known_to_hold
        self._known_to_hold = min(low, self.output.held), max(high, self.output.held)
        return True

    def _narrow_band(self, tag: Readback, time_s: float, *, moved_by_pid: bool) -> None:
        """Take from the band whatever the PLC has shown that its PID no longer does."""
        if tag.band is None:
            return
        (low, high), delays, entered_s = tag.band, self._delays, self.mode.held_since_s
        quiet_s = time_s - max(entered_s, self._pid_moved_s)
        if moved_by_pid and low <= tag.reading <= high and -math.inf < entered_s < time_s:
            tag.band = tag.reading - (high - low) / 2, tag.reading + (high - low) / 2
            self._pid_moved_s, delays.lets_go_at_once = time_s, False
        elif delays.lets_go_at_once or quiet_s > (2 * delays.scan_s if self._restless else delays.lag_s):
            tag.band = None
            if (
                tag is self.shown
                and self._restless
                and delays.lets_go_at_once is None
                and quiet_s < delays.watch_s
            ):
                delays.lets_go_at_once = True
        elif tag.confirmed_s == time_s and tag is self.output:
            # A write has outlasted a scan. So the PID has let go, or else it hardly moves its output.
            step = min((high - low) / 2, OUTPUT_ROUNDING * self._loop.mv_span)
            tag.band = (tag.held - step, tag.held + step) if low <= tag.held <= high else None

    def _was_driven_to_stop(self, tag: Readback, value: float) -> bool:
        """During an outage, a write that had shown has given way to a shut or a wide open valve.

        A PID that bumped may have had it there before. But nobody can tell, so it counts as an operator's.
        """
        unwatched = tag is self.output and tag.sent is not None and not tag.is_settling
        return unwatched and value in self._loop.mv_range and value != tag.reading and value != tag.sent

    def _is_drastic(self, value: float, before: float) -> bool:
        return value != before and (
            value in self._loop.mv_range or abs(value - before) > bump_floor(self._loop)
        )

    def _is_limit(self, value: float, sent: float | None) -> bool:
        """Whether the output stopped short of a write, and beyond everything that it has held so far."""
        low, high = self._known_to_hold
        return sent is not None and (high <= value < sent or sent < value <= low)

    def _give_up(self, value: float, entering: bool) -> None:
        change = f"an operator changed the output to {value:g}"
        if entering:
            self.doubt = (
                f"{change} just as the loop went to manual, or the PID block did: it may need a manual_mv tag"
            )
        self.taken = self.taken or self.doubt or change
