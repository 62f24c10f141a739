"""Symmetric relays that run until their cycles repeat: what the tests of `pid-p` and `simc` are made of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil_tuner.experiments.base import Drive, Mode
from hil_tuner.experiments.papers.cycles import Window, coefficients
from hil_tuner.experiments.script import Rig, Script

EASE, GIVE_UP = 0.7, 0.85
"""The strains at which the heights are halved, and at which the method's own test ends."""
MV_EASE = 0.9
"""The strain of an MV, with the PID's share in it, at which the heights are lowered a little."""


@dataclass(frozen=True)
class Relay:
    height: float
    direction: int
    hysteresis: float = 0.0
    lead: float = 0.0
    """How much earlier than its hysteresis says the relay switches, in PV units."""
    shift: float = 0.0
    """Of the switching level from the baseline."""
    inner_q: float | None = None
    """With a value, the relay works in parallel with the PID and this inner loop; without, in its place."""


@dataclass(frozen=True)
class Patience:
    tolerance: float
    """How closely the cycles' periods and amplitudes must repeat."""
    most_cycles: int
    """After so many, they are taken as they are: two relays that do not lock never repeat."""
    cycles: int = 3
    """How many must repeat."""


LIVE = Patience(0.06, 7)
EXACT = Patience(0.004, 24)


class Strained(Exception):
    """A PV came so near its limit that the loops must go back to their controllers."""


class _Clock:
    """Sets one relay, and notes when it switches to high.

    Noise needs hysteresis, but hysteresis moves the cycle off the critical frequency. So once the PV is well
    past the last switch, the level is moved to meet it on its way back.
    """

    def __init__(self, rig: Rig, loop: int, relay: Relay) -> None:
        self._rig, self._loop, self._relay = rig, loop, relay
        self._high, self._meeting = True, 0.0
        self.times_s: list[float] = []
        self._set()

    def _set(self) -> None:
        baseline, relay = self._rig.setup.loops[self._loop].baseline, self._relay
        centre = baseline.mv if relay.inner_q is None else 0.0
        q, moved = relay.inner_q or 0.0, relay.direction * self._meeting
        self._rig.drives[self._loop] = Drive(
            Mode.RELAY if relay.inner_q is None else Mode.PARALLEL,
            # The inner loop works from the level, and must not feel it move.
            high=centre - q * moved + relay.height,
            low=centre - q * moved - relay.height,
            level=baseline.pv + relay.shift + moved,
            hysteresis=relay.hysteresis,
            direction=relay.direction,
            inner_q=q,
        )

    def struck(self) -> bool:
        rig, relay, drive = self._rig, self._relay, self._rig.drives[self._loop]
        error = relay.direction * (rig.sample.pv[self._loop] - drive.level)
        if abs(error) > relay.hysteresis and (error < 0) != self._high:
            self._high = error < 0
            if self._high:
                self.times_s.append(rig.now_s)
            return self._high
        side = -1 if self._high else 1
        if self._meeting != side * relay.lead:
            beyond = side * relay.direction * (rig.deviation(self._loop) - relay.shift)
            if beyond > relay.lead + 0.7 * relay.hysteresis:
                self._meeting = side * relay.lead
                self._set()
        return False

    def window(self, first: int, last: int) -> Window:
        relay, start_s, end_s = self._relay, self.times_s[first], self.times_s[last]
        return Window(self._loop, start_s, end_s, last - first, relay.height, relay.hysteresis, relay.lead)

    def since(self, start_s: float) -> Window:
        return self.window(int(np.searchsorted(self.times_s, start_s)), len(self.times_s) - 1)

    def repeats(self, patience: Patience) -> bool:
        last, tolerance = len(self.times_s) - 1, patience.tolerance
        windows = [self.window(first, first + 2) for first in range(last - patience.cycles, last - 1)]
        record = self._rig.record(windows[0].start_s)
        sizes = [abs(coefficients(record, window, window.omega)[0][self._loop]) for window in windows]
        periods_s = np.diff(self.times_s[-patience.cycles - 1 :])
        steady_period = np.ptp(periods_s) <= 2 * (tolerance * periods_s.min() + self._rig.setup.sample_s)
        return bool(steady_period and np.ptp(sizes) <= tolerance * min(sizes))


def _windows(clocks: Sequence[_Clock], cycles: int) -> list[Window]:
    """The slowest relay's last cycles, and those of the other within the same time."""
    start_s = min(clock.times_s[-cycles - 1] for clock in clocks)
    return [clock.since(start_s) for clock in clocks]


def oscillate(
    rig: Rig, relays: dict[int, Relay], within_s: float, patience: Patience, stall_s: float = np.inf
) -> Script[list[Window]]:
    """Run the relays, by loop, until their cycles repeat. The other loop runs as it was found.

    The result is empty if time ran out before two cycles, or if a relay did not switch for `stall_s`.
    Where a signal strays, the heights in `relays` are lowered and the count starts again. Raises `Strained`.
    """
    ends_s, loops = rig.now_s + min(within_s, rig.left_s), range(len(rig.drives))
    clocks: list[_Clock] = []
    eased, began_s = False, rig.now_s
    while rig.now_s < ends_s:
        if not clocks:
            rig.drives = [Drive() for _ in loops]
            clocks, began_s = [_Clock(rig, k, relay) for k, relay in relays.items()], rig.now_s
        yield from rig.tick()
        strain = max(map(rig.strain, loops))
        if strain > GIVE_UP:
            raise Strained
        mv_strain = max(
            (rig.mv_strain(k) for k, each in relays.items() if each.inner_q is not None), default=0
        )
        near = max(strain / EASE, mv_strain / MV_EASE)
        if near > 1 and not eased:
            share = 0.5 if strain > EASE else 0.8
            relays |= {k: replace(relay, height=share * relay.height) for k, relay in relays.items()}
            clocks = []
        eased = near > (0.8 if eased else 1)
        struck = [clock.struck() for clock in clocks]
        if any(struck) and (windows := _settled(clocks, patience)):
            return windows
        if any(rig.now_s - (clock.times_s or [began_s])[-1] > stall_s for clock in clocks):
            return []
    cycles = min((len(clock.times_s) - 1 for clock in clocks), default=0)
    return _windows(clocks, min(cycles, patience.cycles)) if cycles >= 2 else []


def _settled(clocks: Sequence[_Clock], patience: Patience) -> list[Window]:
    cycles = min(len(clock.times_s) - 1 for clock in clocks)
    if cycles >= patience.cycles and all(clock.repeats(patience) for clock in clocks):
        return _windows(clocks, patience.cycles)
    return _windows(clocks, max(2 * cycles // 3, 2)) if cycles >= patience.most_cycles else []
