"""Watches for a limit, for a crossing to come, and for a dead sensor. No I/O.

Spikes, coarse sensors and sensors that report only on change are healthy, and trip nothing here.
"""

import math
import statistics
from collections import deque
from itertools import islice

from hil_tuner.sites import Loop

LAST_SHARE = 0.85
"""Of the room from the operating point to a limit. A relay's swing stays short of it."""
SLOWEST_SENSOR = 10
"""In samples. A PV that is renewed on a steady beat shows a spike until the next."""
FROZEN_SAMPLES = 20
FROZEN_S = 0.25
"""A PLC that shares its processor may pause for less than this without harm."""
RECENT_OUTPUTS, OUTSIDE_OUTPUTS = 8, 5
"""New gains are taken back when this many of the last outputs lie outside the limits."""
STILL_FACTOR = 6
"""A PV is frozen when it has stood still this many times longer than it ever did before."""


class LimitGuard:
    def __init__(self, loop: Loop, repeats: int) -> None:
        """`repeats` is how many samples in a row may show one and the same measurement."""
        self._low, self._high = loop.pv_limits
        self._repeats = repeats
        self._recent: deque[float] = deque(maxlen=4 * max(repeats, SLOWEST_SENSOR) + 1)
        self._runs = deque([1], maxlen=9)
        """How many samples in a row have shown each of the last measurements."""
        self._outside = 0
        self._needed = 2
        self._spiky = False
        self._centre: float | None = None
        self._noise = 0.0
        self._excursion: list[float] = []

    def arm(self, centre: float, noise: float) -> None:
        """Begin to predict crossings, from this operating point."""
        self._centre, self._noise = centre, noise

    @property
    def longest_spike(self) -> int:
        """In samples. A sensor that has spiked before may do so twice in a row."""
        *runs, _ = self._runs
        steady = len(runs) > 4 and max(runs) <= min(min(runs) + 1, SLOWEST_SENSOR)
        return max(self._repeats, max(runs) if steady else 1) * (1 + self._spiky)

    def check(self, pv: float) -> str | None:
        trouble = self._crossed(pv)
        if self._recent and pv == self._recent[-1]:
            self._runs[-1] += 1
        else:
            self._runs.append(1)
        self._recent.append(pv)
        return trouble or self._about_to_cross()

    def _level(self) -> float:
        """The PV just now, without a spike."""
        return statistics.median(islice(reversed(self._recent), max(2 * self.longest_spike + 1, 5)))

    def _crossed(self, pv: float) -> str | None:
        level = self._level() if self._recent else pv
        leap = 0.1 * (self._high - self._low)
        if len(self._recent) > self._runs[-1] and pv != self._recent[-1]:
            before, middle = self._recent[-1 - self._runs[-1]], self._recent[-1]
            self._spiky |= abs(middle - (before + pv) / 2) > abs(pv - before) + max(leap / 2, 6 * self._noise)
        if self._low <= pv <= self._high:
            self._outside = 0
            return None
        if not self._outside:
            # A PV that leapt there may be a spike.
            self._needed = self.longest_spike + 1 if abs(pv - level) > leap else 2
        self._outside += 1
        if self._outside < self._needed:
            return None
        return f"the PV reads {pv:g}, outside pv_limits [{self._low:g}, {self._high:g}]"

    def _about_to_cross(self) -> str | None:
        """In the last of its room, and rising at a rate that would use up the rest before long."""
        if self._centre is None:
            return None
        level = self._level()
        limit = self._high if level > self._centre else self._low
        room = abs(limit - self._centre)
        used = abs(level - self._centre)
        if used < room / 2:
            self._excursion.clear()
            return None
        self._excursion.append(used)
        if used < LAST_SHARE * room + self._noise or len(self._excursion) < 4:
            return None
        rise = used - self._excursion[-1 - max(len(self._excursion) // 3, 3)]
        if used + 1.5 * (rise - self._noise) < room or rise <= 2 * self._noise:
            return None
        return f"the PV is at {level:g} and about to cross its limit of {limit:g}"


class OutputGuard:
    """Watches the output of a PID with new gains. Noise and spikes may take it past a limit for a moment."""

    def __init__(self, loop: Loop) -> None:
        self._limits, self._slack = loop.mv_limits, 3 * loop.mv_noise_limit
        self._outside = deque[bool](maxlen=RECENT_OUTPUTS)
        self._side = self._far_samples = 0

    def trips(self, mv: float, longest_spike: int) -> bool:
        low, high = self._limits
        self._outside.append(not low <= mv <= high)
        side = (mv > high + self._slack) - (mv < low - self._slack)
        self._far_samples = abs(side) + (self._far_samples if side == self._side else 0)
        self._side = side
        return self._far_samples > longest_spike or sum(self._outside) >= OUTSIDE_OUTPUTS


class FrozenGuard:
    """Judges a PV's stillness by its own past: noise never rests, but a coarse sensor does."""

    def __init__(self, loop: Loop) -> None:
        self._stale_s = loop.stale_s
        self._pv = math.nan
        self._changed_s = self._first_s = self._pushed_s = math.nan
        self._still = self._longest = 0
        self._samples = self._changes = self._turns = 0
        self._levels: deque[float] = deque(maxlen=20)
        self._rising = False
        self.still_s = 0.0

    @property
    def is_suspect(self) -> bool:
        """Still for longer than is usual: worth a mention when a test fails for another reason."""
        return self._still > max(FROZEN_SAMPLES, 2 * self._longest)

    def check(self, time_s: float, pv: float, pushed: bool) -> str | None:
        """`pushed` says that a relay is driving the PV, so that it has no reason to rest."""
        if math.isnan(self._first_s):
            self._first_s = time_s
        if not pushed or math.isnan(self._pushed_s):
            self._pushed_s = time_s
        if pv != self._pv:
            self._changed(time_s, pv)
        else:
            self._still += 1
        self.still_s = time_s - self._changed_s
        if not self._is_frozen(time_s):
            return None
        frozen = f"the PV has been frozen at {pv:g} for {self.still_s:.3g} s"
        return f"{frozen}: the sensor is dead, or the PLC has stopped"

    def _changed(self, time_s: float, pv: float) -> None:
        self._turns += (pv > self._pv) != self._rising
        self._samples += self._still + 1
        self._changes += 1
        self._levels.append(pv)
        self._longest = max(self._longest, self._still + 1)
        self._pv, self._rising, self._changed_s, self._still = pv, pv > self._pv, time_s, 0

    def _is_frozen(self, time_s: float) -> bool:
        if self._stale_s is not None:
            return self.still_s > self._stale_s
        if self._still < max(FROZEN_SAMPLES, STILL_FACTOR * self._longest) or self.still_s < FROZEN_S:
            return False
        if self._changes < 10:
            return False
        # Noise turns often, takes many values, and is renewed on a steady beat.
        beat = self._samples / self._changes
        steady = beat <= SLOWEST_SENSOR and self._longest <= 2 * beat + 3
        noisy = steady and self._turns > self._changes / 3 and len(set(self._levels)) > 5
        # A quiet PV that has followed the relay so far must do so again within the time it has had.
        waited_s = time_s - max(self._changed_s, self._pushed_s)
        return noisy or waited_s > (self._changed_s - self._first_s) / 2
