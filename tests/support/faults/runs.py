"""From a case to its outcome."""

import functools
from collections import Counter
from dataclasses import dataclass, field

from tests.support.faults.cases import BLOCKING, Case
from tests.support.faults.evidence import GAIN_ROLES, Evidence, parts
from tests.support.faults.rules import judge
from tests.support.faults.rules.ownership import ownership
from tests.support.faults.trial import gather


@dataclass(frozen=True)
class Outcome:
    case: Case
    wrongs: list[str]
    state: str
    reason: str
    moment_s: float
    """On the PLC's clock."""
    excused: int
    """How many acts were written over because they fell between a read and a write."""
    windows_ms: Counter = field(repr=False)
    """On a sound link, the times from the last read of a tag to each write of it."""
    evidence: Evidence | None = field(repr=False)


def run_case(case):
    moment_s = _moment_s(case) if case.strikes else 0.0
    evidence, began_s = gather(case.setup, case.strikes, moment_s)
    owned, last = ownership(evidence), evidence.claims[-1] if evidence.claims else None
    sound_link = not evidence.struck((*BLOCKING, "delay", "jitter"))
    return Outcome(
        case,
        judge(evidence),
        last.state if last else "killed",
        last.reason if last else "",
        began_s + moment_s,
        len(owned.excused),
        Counter(round(1000 * window_s, 1) for window_s in owned.windows_s if sound_link),
        evidence,
    )


def _moment_s(case):
    length_s, changes_s = _rehearsal(case.setup)
    if case.offset_s is None:
        return case.share * length_s
    return max(changes_s[int(case.share * len(changes_s))] + case.offset_s, 0.0)


@functools.cache
def _rehearsal(setup):
    """The stage's length, and when it changes a mode or gains. A run repeats it until it is struck."""
    evidence, began_s = gather(setup)
    length_s = evidence.claims[0].time_s - began_s if evidence.claims else 0.0
    changes_s = {w.time_s - began_s for w in evidence.writes if parts(w.name)[1] in ("auto", *GAIN_ROLES)}
    # The block changes no mode: its test takes over and hands back with the first and the last command.
    commands_s = [event.time_s - began_s for event in evidence.log if getattr(event, "written", False)]
    return length_s, sorted(changes_s.union(commands_s[:1], commands_s[-1:])) or [0.0, length_s]
