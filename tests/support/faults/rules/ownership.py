"""What somebody else has set is never written over, and stands at the end.

The excuse is an act that landed between the host's last read of the tag and its write. That read has to be a
fresh one, or a host that never looked would always be excused. In two cases the window ends with the
read-back that follows the write: another gain is then what a register that stores wrongly shows, and the old
mode is what a write that was lost shows.
"""

import math
from dataclasses import dataclass

from simulators.log import Actor, Change, Read
from tests.support.faults.evidence import GAIN_ROLES, parts, same
from tests.support.faults.rules.doubt import left_in_doubt

FRESH_S = 0.25
"""A sample and a few requests."""
REQUESTS = 6
"""The most that a read and the writes that rest on it take."""


@dataclass
class Act:
    change: Change
    seen: bool = False
    as_stored: bool = False
    """It came between the host's write and its read-back, and looks like the PLC's answer to that write."""
    by_restart: bool = False
    """Nobody chose it, so the host may leave it or restore it."""
    raced: bool = False
    """It fell in the window of a write that left its value alone, so the host may take it for its own."""


def is_fresh(evidence, read_s, write_s):
    return write_s - read_s <= FRESH_S + REQUESTS * evidence.link_delay_s(read_s, write_s)


class Ownership:
    """Follows the log, and knows at each point whose each variable is."""

    def __init__(self, evidence):
        self.found = dict(evidence.found)
        """With what others did before the host first looked."""
        self.theirs: dict[str, Act] = {}
        self.acts: list[Change] = []
        self.excused: list[Change] = []
        self.undone: list[Change] = []
        """Acts that a later one took back before a read, or a scan, could show them."""
        self.wrongs: list[str] = []
        self.windows_s: list[float] = []
        self.read_s: dict[str, float] = {}
        self.shown: dict[str, float] = {}
        self._written_s: dict[str, float] = {}
        self._host_mode: dict[str, float] = {}
        self._evidence = evidence
        self._values = dict(evidence.found)
        self._gains_at_stake = evidence.stage == "rollback"

    def follow(self, event):
        if isinstance(event, Read):
            self.shown.update(event.values)
            self.read_s.update(dict.fromkeys(event.values, event.time_s))
            for name, act in self.theirs.items():
                act.seen |= name in event.values
        elif isinstance(event, Change):
            if event.actor is Actor.HOST:
                self._write(event)
            elif event.actor is not Actor.BLOCK and event.name != "interlock":
                self._act(event)
            self._values[event.name] = event.value
            if self._evidence.tracks_sp and event.name != "interlock":
                self._let_sp_track(parts(event.name)[0], event.time_s)

    def holds(self, loop, *, by_choice=False):
        """Whether somebody else has the loop's mode or output."""
        acts = (self.theirs.get(name) for name in (f"{loop}.auto", self._evidence.output_tag(loop)))
        return any(act and not (by_choice and act.by_restart) for act in acts)

    def _let_sp_track(self, loop, time_s):
        """The PLC itself replaces a set point in manual, and until it has acted on the mode bit."""
        scan = self._evidence.scan_at(time_s)
        lately = self._evidence.autos[loop][max(scan + 1 - self._evidence.mode_scans, 0) : scan + 1]
        if not (self._values[f"{loop}.auto"] and all(lately)):
            self.theirs.pop(f"{loop}.sp", None)

    def _act(self, change):
        loop, role = parts(change.name)
        # In auto the output is the PID's, whatever is left in its tags.
        idle = role in ("mv", "manual_mv") and self._values[f"{loop}.auto"]
        if idle or same(change.value, change.before):
            return
        self.acts.append(change)
        if role not in GAIN_ROLES and not self.read_s:
            self._act_before_the_run(change, loop, role)
            return
        if unscanned := self._switched_back_within_a_scan(change):
            self.undone += unscanned
            if self.theirs.get(change.name, Act(change)).as_stored:
                # All that the host can see is its own write, landing late.
                del self.theirs[change.name]
                return
        if role == "auto" and change.value == self.shown.get(change.name):
            # Back at what the host last read, so nothing has happened that it could ever see.
            for name in (change.name, self._evidence.output_tag(loop)):
                if name in self.theirs and not self.theirs[name].seen:
                    self.undone.append(self.theirs.pop(name).change)
            if change.actor is Actor.LOGIC or change.before != self._host_mode.get(change.name):
                self.undone.append(change)
                return
        unread = self._written_s.get(change.name, -math.inf) >= self.read_s.get(change.name, math.inf)
        as_stored = (
            (role in GAIN_ROLES or (role == "auto" and change.value == self.shown.get(change.name)))
            and unread
            and is_fresh(self._evidence, self._written_s[change.name], change.time_s)
        )
        restarts = self._evidence.struck(
            ["restart"], change.time_s - 2 * self._evidence.scan_s, change.time_s
        )
        tripped = any(
            struck.from_s == change.time_s for struck in self._evidence.faults if struck.fault == "trip"
        )
        by_restart = change.actor is Actor.LOGIC and bool(restarts) and not tripped
        if by_restart and (wiped := self.theirs.get(change.name)) and not wiped.seen:
            self.undone.append(wiped.change)
        self.theirs[change.name] = Act(change, as_stored=as_stored, by_restart=by_restart)
        if role == "auto":
            self.theirs.pop(self._evidence.output_tag(loop), None)
        elif role in ("mv", "manual_mv") and (mode := self.theirs.get(f"{loop}.auto")) and mode.change.value:
            # They have since chosen manual, which the host's pass through it kept from showing.
            del self.theirs[f"{loop}.auto"]

    def _act_before_the_run(self, change, loop, role):
        evidence = self._evidence
        self.found[change.name] = change.value
        if role == "manual_mv":
            self.found[f"{loop}.mv"] = change.value
        elif role == "auto" and not change.value:
            frozen = evidence.scan_at(change.time_s + (evidence.mode_scans + 1) * evidence.scan_s)
            self.found[evidence.output_tag(loop)] = evidence.outputs[loop][frozen]

    def _switched_back_within_a_scan(self, change):
        (loop, role), scan_at = parts(change.name), self._evidence.scan_at
        own = [
            a for a in self.acts if parts(a.name)[0] == loop and scan_at(a.time_s) == scan_at(change.time_s)
        ]
        return own if role == "auto" and sum(act.name == change.name for act in own) == 2 else []

    def _write(self, write):
        loop, role = parts(write.name)
        if write.name in self.read_s:
            self.windows_s.append(write.time_s - self.read_s[write.name])
        self._written_s[write.name], self._host_mode[write.name] = write.time_s, write.value
        self._gains_at_stake |= role in GAIN_ROLES
        mode, output = f"{loop}.auto", self._evidence.output_tag(loop)
        if role == "auto":
            self._write_mode(write, mode, output)
        elif write.name in self.theirs:
            self._meet(write, write.name, same(write.value, self.theirs[write.name].change.value))
        elif write.name == output and (act := self.theirs.get(mode)) and not act.change.value:
            # Who takes a loop to manual takes its output as it stands.
            harmless = same(write.value, write.before)
            if not (harmless or self._excuses(act, write)):
                self._blame(write, act)

    def _write_mode(self, write, mode, output):
        act, entered = self.theirs.get(mode), self.theirs.get(output)
        if act and entered and self._excuses(act, write):
            entered.raced = True
        if entered and write.value:
            self._meet(write, output, agrees=False)
        passing_through = act and act.change.value and not write.value and self._gains_at_stake
        if act and not passing_through:
            self._meet(write, mode, write.value == act.change.value)

    def _meet(self, write, name, agrees):
        act = self.theirs[name]
        excused = self._excuses(act, write)
        if agrees:
            act.raced = excused and same(write.before, write.value)
            return
        del self.theirs[name]
        if act.by_restart:
            self.undone.append(act.change)
        elif excused:
            self.excused.append(act.change)
        else:
            self._blame(write, act)

    def _excuses(self, act, write):
        read_s = self.read_s.get(act.change.name, -math.inf)
        return act.raced or act.as_stored or (not act.seen and is_fresh(self._evidence, read_s, write.time_s))

    def _blame(self, write, act):
        theirs = act.change
        self.wrongs.append(
            f"{write.name} was written over the {theirs.actor}'s {theirs.name} = {theirs.value:g} "
            f"of {theirs.time_s:.3f} s"
        )


def ownership(evidence, position=None):
    """As it stood after that many events, or at the end."""
    owned = Ownership(evidence)
    for event in evidence.log[:position]:
        owned.follow(event)
    return owned


def check(evidence):
    owned = ownership(evidence)
    yield from owned.wrongs
    for name, act in owned.theirs.items():
        loop, role = parts(name)
        # A PID that jumps when the tuner hands it back is held in manual, whoever had put it in auto.
        held = role == "auto" and act.change.value and evidence.struck(["forgets-integral"], loop=loop)
        held = held and any(
            w.name == name and w.value and w.time_s > act.change.time_s for w in evidence.writes
        )
        held = held or (role == "auto" and left_in_doubt(evidence, evidence.end, loop))
        if not (
            same(evidence.end[name], act.change.value) or act.raced or act.as_stored or act.by_restart or held
        ):
            yield f"the {act.change.actor}'s {name} = {act.change.value:g} ends as {evidence.end[name]:g}"
