"""A stateful property test of the ledger and the restore, on a PLC that is no more than a table of values.

A run moves the loop, an operator and a trip act at any point, and the host dies or turns back. The machine
keeps its own account of who set what, and every write is held against that.
"""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from hil_tuner.runner.restore.decision import decide
from hil_tuner.runner.safety.delays import Delays
from hil_tuner.runner.safety.gate import Gate
from hil_tuner.runner.safety.ledger import Ledger
from hil_tuner.runner.safety.readings import LoopPoll, Poll, Readings, Span
from hil_tuner.runner.safety.transfer import Goal, next_step
from hil_tuner.sites import parse_site
from hil_tuner.storage.journal import JournalEntry, LoopSnapshot
from tests.support.sites import tables

SITE = parse_site(tables())
OLD = {"gain": 1.5, "integral": 60.0, "derivative": 0.0}
NEW = {"gain": 3.0, "integral": 40.0, "derivative": 2.0}
SAFE_MV = 25.0
THEIRS = {"mv": (0.0, 33.0, 47.0, 100.0), "sp": (170.0, 181.0), "gain": (2.0, 0.7)}
SCAN_S = SITE.sample_s


class Restores(RuleBasedStateMachine):
    @initialize(auto=st.booleans(), safe=st.booleans())
    def find_the_loop(self, auto, safe):
        self.values = {"pv": 180.0, "sp": 180.0, "mv": 50.0, "auto": float(auto)} | OLD
        self.found, self.safe, self.time_s = dict(self.values), safe, 0.0
        self.theirs, self.interlock_open, self.stopping = {}, False, False
        loop = LoopSnapshot(auto=auto, pv=180, sp=180, mv=50, tuning=OLD, new_tuning=NEW, sp_band=(178, 182))
        parts = {"touched": ("output", "setpoint", "tuning"), "safe_mv": SAFE_MV if safe else None}
        self.start(JournalEntry(run_id="r", stage="apply", loops=(loop.model_copy(update=parts),)))
        self.saved = self.ledger.entry

    def start(self, entry):
        self.ledger, self.gate = Ledger(entry, Delays(SITE, SCAN_S)), Gate(SITE)

    def poll(self):
        self.time_s += SCAN_S
        span = Span(self.time_s, self.time_s)
        self.ledger.observe(Poll(span, (LoopPoll(dict(self.values)),), None, self.interlock_open))
        self.saved = self.ledger.entry
        return Readings((self.ledger.loops[0].reading(),), self.interlock_open)

    def write(self, writes):
        self.ledger.plan(writes.items())
        self.saved = self.ledger.entry
        self.gate.admit(self.saved)
        for (_, role), value in writes.items():
            assert self.gate.denial(0, role, value) is None
            self.check(role, value)
            self.values[role] = value
        self.ledger.wrote(writes, self.time_s)
        if writes:
            self.time_s -= SCAN_S
            self.poll()

    def check(self, role, value):
        holds = "mv" in self.theirs
        assert role not in self.theirs and not (holds and role == "auto"), "somebody's value was written over"
        assert not (self.interlock_open and holds), "a tripped loop was written to"
        assert not (self.interlock_open and value == SAFE_MV), "the safe output is more than taking back"
        assert role not in OLD or not self.values["auto"], "gains changed in auto"
        assert role != "auto" or not value or self.values["mv"] == 50, "auto began from another output"

    @precondition(lambda self: not self.stopping)
    @rule(
        auto=st.booleans(),
        mv=st.sampled_from((44.0, 56.0)),
        sp=st.sampled_from((178.0, 180.0, 182.0)),
        polls=st.integers(1, 30),
    )
    def the_run_moves_on(self, auto, mv, sp, polls):
        for _ in range(polls):
            now = self.poll()
            if self.ledger.taken() or self.interlock_open:
                self.turn_back()
                return
            self.write(
                next_step(SITE, [Goal(float(auto), 50.0 if auto else mv, sp, tuning=NEW)], None, now).writes
            )

    @rule(role=st.sampled_from(sorted(THEIRS)), pick=st.integers(0, 3), trips=st.booleans())
    def somebody_acts(self, role, pick, trips):
        value = THEIRS[role][pick % len(THEIRS[role])]
        if role == "mv":
            self.values["auto"] = 0.0
            self.interlock_open |= trips
        self.values[role] = self.theirs[role] = value

    @rule()
    def the_interlock_changes(self):
        self.interlock_open = not self.interlock_open

    @rule(away_s=st.sampled_from((1.0, 100.0)))
    def the_host_dies_and_another_recovers(self, away_s):
        self.time_s += away_s
        entry = JournalEntry.model_validate_json(self.saved.model_dump_json())
        self.start(entry)
        self.ledger.resume([entry.loops[0].claims], self.time_s)
        self.turn_back()

    @rule()
    def turn_back(self):
        self.stopping = True
        self.gate.close()

    @precondition(lambda self: self.stopping)
    @rule(polls=st.integers(1, 30))
    def the_restore_moves_on(self, polls):
        for _ in range(polls):
            now = self.poll()
            self.step = decide(SITE, self.ledger.entry, now)
            self.write(self.step.writes)

    def teardown(self):
        if not hasattr(self, "values"):
            return
        self.interlock_open = False
        self.turn_back()
        self.the_restore_moves_on(60)
        values, held = self.values, self.ledger.loops[0].found.stays_manual
        assert not self.step.busy
        assert bool(self.step.troubles) == bool(held and "mv" not in self.theirs)
        assert self.theirs.items() <= values.items()
        assert values["sp"] == self.theirs.get("sp", 180)
        assert "gain" in self.theirs or OLD.items() <= values.items()
        if "mv" in self.theirs:
            assert not values["auto"]
        elif not (self.safe and (values["auto"], values["mv"]) == (0, SAFE_MV)):
            assert values["auto"] == (self.found["auto"] and not held)
            assert values["auto"] or values["mv"] == 50


TestRestores = Restores.TestCase
TestRestores.settings = settings(max_examples=120, stateful_step_count=12)
