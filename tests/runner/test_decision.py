"""The decision table of docs/safety.md, row by row: from a journal and readings to the writes."""

import math

import pytest

from hil_tuner.runner.restore.decision import decide, is_withdrawn
from hil_tuner.runner.safety.readings import LoopReading, Readings, TagReading
from hil_tuner.sites import parse_site
from hil_tuner.storage.journal import Claim, JournalEntry, LoopSnapshot
from tests.support.sites import changed, tables

OLD = {"auto": 1, "mv": 50, "sp": 180, "bias": 0, "gain": 1.5, "integral": 60, "derivative": 0}
NEW = {"gain": 3, "integral": 40, "derivative": 0}
TEST = {
    "stage": "test",
    "touched": ("output", "setpoint"),
    "ours": {"auto": [0], "mv": [44, 50, 56]},
    "now": {"auto": 0, "mv": 56},
}
VERIFICATION = {
    "stage": "apply",
    "touched": ("output", "setpoint", "tuning"),
    "ours": {"mv": [50], "sp": [180, 182], "gain": [1.5, 3], "integral": [60, 40]},
    "now": {"mv": 53, "sp": 182} | NEW,
}
ROLLBACK = VERIFICATION | {"stage": "rollback", "now": {"mv": 50} | NEW}
BIASED = {"stage": "test", "touched": ("bias",), "ours": {"bias": [0, 4]}, "now": {"bias": 4}}
MANUAL_MV = {"loops.0.tags.manual_mv": {"table": "holding", "address": 30, "type": "float32"}}


class Restore:
    """Runs `decide` to its end against a PLC that does as it is told."""

    def __init__(self, run, now=None, *, site=None, interlock_open=False, words=None, entry=None, **found):
        self.site = parse_site(changed(tables(), site or {}))
        self.values = OLD | {"manual_mv": 50} | run["now"] | (now or {})
        self.ours = {role: [*run["ours"].get(role, [OLD.get(role, 50)])] for role in self.values}
        self.bands, self.theirs = found.pop("bands", {}), found.pop("theirs", {})
        old = {role: OLD[role] for role in NEW}
        new = None if run["stage"] == "test" else NEW
        self.found = LoopSnapshot(auto=True, pv=180, sp=180, mv=50, bias=0, tuning=old, new_tuning=new)
        self.found = self.found.model_copy(update={"touched": run["touched"]} | found)
        self.keys = {"run_id": "r", "stage": run["stage"]} | (entry or {})
        self.interlock_open, self.words, self.writes = interlock_open, words, []
        for _ in range(20):
            step = decide(self.site, self.entry, self.readings)
            if not step.busy:
                break
            self.carry_out(step)
        assert not step.busy
        self.troubles = " ".join(step.troubles)

    @property
    def entry(self):
        claims = {
            role: Claim(tuple(ours), self.bands.get(role), theirs=self.theirs.get(role))
            for role, ours in self.ours.items()
        }
        return JournalEntry(loops=(self.found.model_copy(update={"claims": claims}),), **self.keys)

    @property
    def readings(self):
        tags = {role: TagReading(value) for role, value in self.values.items()}
        return Readings((LoopReading(tags),), self.interlock_open, self.words)

    def carry_out(self, step):
        if step.words is not None:
            self.writes.append(("words", step.words))
            self.words = step.words
        for (_, role), value in step.writes.items():
            self.writes.append((role, value))
            if role == "auto" and not value:
                self.ours["mv"].append(self.values["mv"])
            for each in ("mv", role) if role == "manual_mv" and not self.values["auto"] else (role,):
                self.values[each] = value
                self.ours[each].append(value)


GAINS_BACK = [("gain", 1.5), ("integral", 60)]
WHOLE_WAY = [("auto", 0), ("mv", 50), ("sp", 180), *GAINS_BACK, ("auto", 1)]


@pytest.mark.parametrize(
    ("run", "now", "options", "writes"),
    [
        pytest.param(TEST, {}, {}, [("mv", 50), ("auto", 1)], id="a test goes back by way of its old output"),
        pytest.param(TEST, {}, {"auto": False}, [("mv", 50)], id="a loop found in manual stays there"),
        pytest.param(TEST, {}, {"safe_mv": 5}, [("mv", 5)], id="the safe output"),
        pytest.param(TEST, {"mv": 0}, {}, [], id="a shut valve"),
        pytest.param(TEST, {"mv": 55.9}, {"safe_mv": 5}, [], id="an operator's output beside ours"),
        pytest.param(TEST, {"auto": 1}, {"theirs": {"auto": 1}, "safe_mv": 5}, [], id="an operator's auto"),
        pytest.param(TEST, {"auto": 2}, {}, [], id="a third mode"),
        pytest.param(TEST, {"sp": 190}, {}, [("mv", 50), ("auto", 1)], id="an operator's set point"),
        pytest.param(
            TEST, {"mv": 51}, {"bands": {"mv": (49, 52)}}, [("mv", 50), ("auto", 1)], id="the PID's last step"
        ),
        pytest.param(
            TEST, {}, {"theirs": {"auto": 0, "mv": 0}}, [("mv", 0)], id="our late write on their output"
        ),
        pytest.param(
            TEST,
            {"manual_mv": 50, "mv": 0},
            {"site": MANUAL_MV},
            [],
            id="an output forced past its manual value",
        ),
        pytest.param(VERIFICATION, {}, {}, WHOLE_WAY, id="gains go back in manual"),
        pytest.param(
            VERIFICATION,
            {"auto": 0, "mv": 0},
            {},
            [*GAINS_BACK, ("sp", 180)],
            id="a shut valve gets its old gains",
        ),
        pytest.param(
            VERIFICATION, {"gain": 2}, {}, [("sp", 180)], id="an operator's gain keeps the whole set"
        ),
        pytest.param(
            VERIFICATION,
            {"gain": 1.5},
            {"theirs": {"gain": 1.5}},
            [*WHOLE_WAY[:3], *WHOLE_WAY[4:]],
            id="an old gain is no new choice",
        ),
        pytest.param(
            VERIFICATION, {}, {"site": {"keep_auto": True}}, [*GAINS_BACK, ("sp", 180)], id="keep_auto"
        ),
        pytest.param(
            VERIFICATION,
            {},
            {"auto": False, "theirs": {"auto": 1}},
            WHOLE_WAY,
            id="their auto outlasts the pass through manual",
        ),
        pytest.param(
            VERIFICATION,
            {"manual_mv": 0},
            {"site": MANUAL_MV},
            [("manual_mv", 50), ("auto", 0), *GAINS_BACK, ("sp", 180), ("auto", 1)],
            id="a stale manual value is set first",
        ),
        pytest.param(BIASED, {}, {}, [("bias", 0)], id="our bias"),
        pytest.param(BIASED, {"bias": 3}, {}, [], id="their bias"),
        pytest.param(BIASED, {"bias": 0}, {"entry": {"block": True}}, [], id="a block that has let go"),
    ],
)
def test_only_what_is_still_ours_goes_back(run, now, options, writes):
    restore = Restore(run, now, **options)
    assert (restore.writes, restore.troubles) == (writes, "")


@pytest.mark.parametrize(
    ("run", "now", "options", "writes", "left"),
    [
        pytest.param(TEST, {}, {}, [("mv", 50), ("auto", 1)], "", id="our move goes back"),
        pytest.param(TEST, {}, {"safe_mv": 5}, [("mv", 50), ("auto", 1)], "", id="and nothing more"),
        pytest.param(
            TEST | {"ours": {"auto": [0], "mv": [5]}},
            {"mv": 5},
            {"safe_mv": 5},
            [],
            "",
            id="a safe output stays",
        ),
        pytest.param(TEST, {"mv": 0}, {}, [], "", id="a tripped loop"),
        pytest.param(VERIFICATION, {}, {}, WHOLE_WAY, "", id="new gains are our move too"),
        pytest.param(
            VERIFICATION, {"auto": 0, "mv": 0}, {}, [], "gains and set point", id="but not in a tripped loop"
        ),
        pytest.param(VERIFICATION, {"mv": 0}, {}, [], "gains and set point", id="an output forced in auto"),
        pytest.param(BIASED, {"auto": 0, "mv": 0}, {}, [], "bias", id="nor is a bias"),
        pytest.param(ROLLBACK, {}, {}, [], "", id="a rollback does not begin"),
        pytest.param(
            ROLLBACK,
            {"gain": 1.5},
            {},
            [("auto", 0), ("integral", 60), ("auto", 1)],
            "",
            id="but is finished",
        ),
    ],
)
def test_while_the_interlock_is_open(run, now, options, writes, left):
    restore = Restore(run, now, interlock_open=True, **options)
    assert restore.writes == writes
    assert f"keeps this run's {left}, " in restore.troubles if left else not restore.troubles
    assert is_withdrawn(restore.entry, restore.readings) == (run is ROLLBACK and not writes)


def test_gains_stay_in_a_mode_that_cannot_be_held():
    restore = Restore(VERIFICATION, {"auto": 2})
    assert restore.writes == [("sp", 180)]
    assert "keeps this run's gains" in restore.troubles and "neither auto nor manual" in restore.troubles


@pytest.mark.parametrize("theirs", [{}, {"auto": 1}])
def test_a_loop_that_bumped_is_held_at_its_old_output(theirs):
    restore = Restore(
        TEST | {"ours": {"mv": [50]}}, {"auto": 1, "mv": 0}, stays_manual="it jumped", theirs=theirs
    )
    assert restore.writes == [("auto", 0), ("mv", 50)]
    assert restore.troubles == "loop 'zone': it jumped, and it is held in manual"


def test_a_bump_is_the_operators_to_settle_and_keep_auto_forbids_the_hold():
    assert Restore(TEST, {"mv": 33}, stays_manual="it jumped").troubles == ""
    restore = Restore(ROLLBACK, {"mv": 0}, stays_manual="it jumped", site={"keep_auto": True})
    assert restore.writes == GAINS_BACK
    assert "keep_auto forbids" in restore.troubles


def test_a_tracking_set_point_goes_back_only_in_auto_and_to_whoever_set_it_last():
    tracked = TEST | {"ours": TEST["ours"] | {"sp": [180, 184]}}
    assert Restore(tracked, {"sp": 184}, tracks=True).writes == [("mv", 50), ("auto", 1), ("sp", 180)]
    assert Restore(tracked, {"sp": 184}, tracks=True, theirs={"sp": 190}).writes[-1] == ("sp", 190)
    assert Restore(TEST, {"sp": 184}, tracks=True, safe_mv=5).writes == [("mv", 5)]


def test_a_value_that_cannot_be_read_is_nobodys():
    assert Restore(BIASED, {"auto": math.nan}).writes == [("bias", 0)]


@pytest.mark.parametrize(
    ("new", "shown", "now", "written", "left"),
    [
        ((2,), (2,), {}, True, False),
        ((2,), (0,), {}, False, False),
        ((2,), (7,), {}, False, False),
        (None, (7,), {}, True, False),
        ((2,), (2,), {"auto": 0, "mv": 0}, False, True),
        ((2,), (0,), {"auto": 0, "mv": 0}, False, False),
    ],
)
def test_the_decouplers_parameters(new, shown, now, written, left):
    entry = {"compensator_words": (0,), "new_compensator_words": new}
    restore = Restore(VERIFICATION, now, entry=entry, words=shown, interlock_open=bool(now))
    assert (("words", (0,)) in restore.writes, "decoupler" in restore.troubles) == (written, left)
    if written:
        assert restore.writes[-2:] == [("words", (0,)), ("auto", 1)]
