"""What a restore writes: one pure function of the journal and fresh readings.

A live run, a recovery and a rollback all call it after every poll, until it has nothing more to write.
docs/safety.md gives its rows as a table. The first row of each part that applies is the one that counts.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from hil_tuner.runner.safety.readings import LoopReading, Readings, same
from hil_tuner.runner.safety.transfer import Goal, Step, is_in_manual, next_step, together
from hil_tuner.sites import Loop, Site
from hil_tuner.storage.journal import Claim, JournalEntry, LoopSnapshot


def decide(site: Site, entry: JournalEntry, now: Readings) -> Step:
    """The next writes. Once there is nothing to write or wait for, the troubles say what is not restored."""
    loops = [_Loop(site, entry, index, now) for index in range(len(site.loops))]
    words, left = _words(entry, now, any(loop.is_tripped for loop in loops))
    step = next_step(site, [loop.goal() for loop in loops], words, now)
    return together((step, Step(troubles=(*(each for loop in loops for each in loop.troubles()), *left))))


def is_withdrawn(entry: JournalEntry, now: Readings) -> bool:
    """A rollback that the interlock has overtaken before its first gain, so that it must not begin."""
    begun = any(
        same(loop.tags[role].heading, old) and not same(old, (found.new_tuning or {}).get(role, old))
        for found, loop in zip(entry.loops, now.loops, strict=True)
        for role, old in found.tuning.items()
    )
    return entry.stage == "rollback" and now.interlock_open and not begun


def _words(entry: JournalEntry, now: Readings, tripped: bool) -> tuple[tuple[int, ...] | None, list[str]]:
    """The decoupler's parameters go back only if they are still ours. A journal of schema 1 cannot tell."""
    old, shown = entry.compensator_words, now.compensator_words
    if old is None or is_withdrawn(entry, now) or shown not in (old, entry.new_compensator_words or shown):
        return None, []
    if tripped:
        return None, [] if shown == old else ["the decoupler keeps this run's parameters"]
    return old, []


def _theirs(claim: Claim, reading: float) -> float | None:
    """The value that somebody else has set, if anybody has."""
    known = any(same(reading, ours) or abs(reading - ours) <= claim.tolerance for ours in claim.ours)
    in_band = claim.band is not None and claim.band[0] <= reading <= claim.band[1]
    return claim.theirs if known or in_band or math.isnan(reading) else reading


class _Loop:
    def __init__(self, site: Site, entry: JournalEntry, index: int, now: Readings) -> None:
        self._loop: Loop = site.loops[index]
        self._found: LoopSnapshot = entry.loops[index]
        self._now: LoopReading = now.loops[index]
        self._entry, self._keep_auto, self._interlock_open = entry, site.keep_auto, now.interlock_open
        self._withdrawn = is_withdrawn(entry, now)
        self._in_manual = is_in_manual(self._loop, self._now)
        self._their_output = self._theirs(self._loop.output_role) if self._in_manual else None
        forced = self._in_manual and self._theirs("mv") is not None
        taken = self._their_output is not None or forced
        self._their_mode = self._loop.mode_value(False) if taken else self._theirs("auto")

    def _theirs(self, role: str) -> float | None:
        if role == "sp" and self._found.tracks and self._in_manual:
            return self._found.theirs(role)
        return _theirs(self._found.claims[role], self._now.tags[role].value)

    @property
    def is_tripped(self) -> bool:
        """The interlock is open, and somebody else has moved the loop."""
        low, high = self._loop.mv_limits
        overridden = not self._in_manual and not low <= self._now.tags["mv"].value <= high
        return self._interlock_open and (
            self._their_mode is not None or (overridden and not self._found.stays_manual)
        )

    @property
    def _is_taken_to_manual(self) -> bool:
        return self._their_mode == self._loop.mode_value(False)

    def goal(self) -> Goal:
        goal = self._mode_and_output()
        if self.is_tripped:
            # A late write of ours that lands on a tripped loop is the one thing to take back there.
            return goal if self._their_mode is not None else Goal()
        return replace(goal, sp=self._value("sp"), bias=self._value("bias"), tuning=self._tuning(goal))

    def _mode_and_output(self) -> Goal:
        found, tracks = self._found, bool(self._found.tracks)
        auto, manual = self._loop.mode_value(True), self._loop.mode_value(False)
        if self._is_taken_to_manual:
            return Goal(manual, self._found.theirs(self._loop.output_role), tracks=tracks)
        if self._their_mode is not None and self._their_mode != auto:
            return Goal()
        if self._their_mode == auto and not found.stays_manual:
            return Goal(auto, found.mv, tracks=tracks)
        if found.safe_mv is not None and (not self._interlock_open or self._is_at_safe_output):
            return Goal(manual, found.safe_mv, tracks=tracks)
        if found.stays_manual and not self._keep_auto:
            return Goal(manual, found.mv, tracks=tracks)
        if "output" in found.touched or self._entry.block:
            return Goal(auto if found.auto else manual, found.mv, tracks=tracks)
        return Goal(tracks=tracks)

    @property
    def _is_at_safe_output(self) -> bool:
        tag = self._now.tags[self._loop.output_role]
        return self._in_manual and not tag.overdue and same(tag.heading, self._found.safe_mv or 0.0)

    def _value(self, role: str) -> float | None:
        """Theirs is a goal too: a late write of ours, or tracking in manual, must not wipe it out."""
        part, old = ("setpoint", self._found.sp) if role == "sp" else ("bias", self._found.bias)
        if part not in self._found.touched:
            return None
        return old if (theirs := self._theirs(role)) is None else theirs

    def _tuning(self, goal: Goal) -> Mapping[str, float]:
        in_other_mode = goal.mode is None and self._their_mode is not None
        if "tuning" not in self._found.touched or self._withdrawn or in_other_mode:
            return {}
        # Their gain was chosen to go with the others as they stood, so the whole set stays.
        return self._their_gains or self._found.tuning

    @property
    def _their_gains(self) -> dict[str, float]:
        olds = [(role, old) for role, old in self._found.tuning.items() if role != "enable"]
        theirs = {role: value for role, _ in olds if (value := self._theirs(role)) is not None}
        return theirs if any(not same(theirs.get(role, old), old) for role, old in olds) else {}

    def troubles(self) -> Iterator[str]:
        """What this restore cannot put back, however long it goes on."""
        name, found = f"loop {self._loop.name!r}", self._found
        if found.stays_manual and not self._is_taken_to_manual:
            held = "keep_auto forbids holding it" if self._keep_auto else "it is held in manual"
            yield f"{name}: {found.stays_manual}, and {held}"
        goal = self.goal()
        if left := [what for what, is_left in self._left(goal).items() if is_left]:
            why = "the interlock is open" if self.is_tripped else "it is in neither auto nor manual"
            yield f"{name} keeps this run's {' and '.join(left)}, since somebody else has moved it and {why}"

    def _left(self, goal: Goal) -> dict[str, bool]:
        """What is still ours, though the goal leaves it alone."""

        def differs(role: str, value: float | None) -> bool:
            return value is not None and not same(self._now.tags[role].value, value)

        found = self._found
        old_gains = "tuning" in found.touched and not self._withdrawn and not self._their_gains
        return {
            "gains": old_gains and not goal.tuning and any(differs(*each) for each in found.tuning.items()),
            "set point": goal.sp is None and not found.tracks and differs("sp", self._value("sp")),
            "bias": goal.bias is None and differs("bias", self._value("bias")),
        }
