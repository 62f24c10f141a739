"""Where a PID may yet put the output of a loop that has just gone to manual. No I/O.

A program may see the mode a few scans late, and its PID moves the output until then. A band around the last
output tells those steps from an operator's. It is closed once the PLC has shown that its PID has let go.
"""

import math
from collections.abc import Sequence

from hil_tuner.runner.safety.delays import Delays
from hil_tuner.runner.safety.pulse import Pulse
from hil_tuner.runner.safety.readback import OUTPUT_ROUNDING, Readback
from hil_tuner.runner.safety.readings import same
from hil_tuner.sites import Loop


class LastSteps:
    def __init__(
        self, loop: Loop, mode: Readback, outputs: Sequence[Readback], delays: Delays, pulse: Pulse
    ) -> None:
        """Of `outputs`, the first is written and the last shows the output. They may be one tag."""
        self._loop, self._mode, self._delays, self._pulse = loop, mode, delays, pulse
        self._outputs, self._written, self._shown = outputs, outputs[0], outputs[-1]
        self._first_band: tuple[float, float] | None = None
        self._moved_s = -math.inf
        self._restless = self._was_watched = False
        self.band_holds_writes = False
        """A journal of schema 1 has no values, so its band stands for the run's own writes as well."""

    def allow(self, step: float, *, restless: bool) -> None:
        """The loop is about to leave auto. A `restless` PID moves its output on every scan."""
        self._restless = restless
        if math.isfinite(mv := self._shown.reading):
            self._first_band = mv - step, mv + step
            self._set(self._first_band)

    def mode_changed(self) -> None:
        self._was_watched = self._pulse.gap_s <= max(self._delays.lag_s, 2 * self._delays.site.sample_s)

    def reopen(self, time_s: float) -> None:
        """The PLC has been stopped, so the last steps may be still to come."""
        self._moved_s, self._was_watched = time_s, False
        self._set(self._first_band)

    def close_if_prompt(self) -> None:
        """A PID that lets go at once moves on only in a scan that comes just before the mode's write."""
        if self._delays.lets_go_at_once:
            self._set(None)

    def _set(self, band: tuple[float, float] | None) -> None:
        for tag in self._outputs:
            tag.band = band

    def are_due(self, tag: Readback) -> bool:
        """No write has proved that the PID has let go. A tag that is never written proves nothing."""
        is_proved = tag is self._written and tag.confirmed_s >= self._mode.held_since_s
        return tag.band is not None and not is_proved

    def may_lag(self, time_s: float) -> bool:
        """Whether a program that is known to see the mode late may still be in auto."""
        is_late = self._delays.lets_go_at_once is False
        return is_late and time_s <= self._mode.held_since_s + self._delays.watch_s

    def went_unseen(self, value: float) -> bool:
        """Whether this may be a last step from an outage, when an operator could as well have acted."""
        band, delays = self._written.band, self._delays
        was_away = self._pulse.gap_s > delays.watch_s + 2 * delays.site.sample_s
        is_step = band is not None and band[0] <= value <= band[1] and not self.band_holds_writes
        return was_away and is_step and not delays.lets_go_at_once

    def awaits_first_scan(self, time_s: float) -> bool:
        """Some PLCs copy the PID's output over a write in that scan, which would look like an operator."""
        entered_s = self._mode.held_since_s
        is_plain = self._shown is self._written and bool(self._delays.lets_go_at_once)
        return is_plain and self._pulse.since_s <= entered_s and time_s < entered_s + self._delays.settle_s

    def widen(self, step: float) -> None:
        """A PID that is still at work answers the PV and the set point of this very poll."""
        for tag in filter(self.are_due, self._outputs):
            low, high = tag.band or (0.0, 0.0)
            tag.band = min(low, (low + high) / 2 - step), max(high, (low + high) / 2 + step)

    def narrow(self, tag: Readback, time_s: float, *, has_moved: bool) -> None:
        """Take from the band whatever the PLC has shown that its PID no longer does, and learn its habit."""
        if tag.band is None:
            return
        (low, high), delays, entered_s = tag.band, self._delays, self._mode.held_since_s
        quiet_s = time_s - max(entered_s, self._moved_s)
        shows_pause = self._restless and tag.held not in self._loop.mv_range
        if has_moved and low <= tag.reading <= high and -math.inf < entered_s < time_s:
            tag.band = tag.reading - (high - low) / 2, tag.reading + (high - low) / 2
            self._moved_s, delays.lets_go_at_once = time_s, False
        elif delays.lets_go_at_once or quiet_s > (2 * delays.scan_s if shows_pause else delays.lag_s):
            tag.band = None
            has_paused = self._restless and quiet_s < delays.watch_s and self._pulse.since_s > entered_s
            if tag is self._shown and has_paused and self._was_watched and delays.lets_go_at_once is None:
                delays.lets_go_at_once = True
        elif tag.confirmed_s == time_s and tag is self._written and same(tag.reading, tag.held):
            # A write has outlasted a scan. So the PID has let go, or else it hardly moves its output.
            step = min((high - low) / 2, OUTPUT_ROUNDING * self._loop.mv_span)
            tag.band = (tag.held - step, tag.held + step) if low <= tag.held <= high else None
