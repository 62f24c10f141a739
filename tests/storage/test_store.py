import json
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from hil_tuner.errors import BadInput
from hil_tuner.record import Record
from hil_tuner.sites import parse_site
from hil_tuner.storage import AuditEntry, NoSuchRun, Run, State, StorageError, Store, schema
from hil_tuner.storage.journal import JournalEntry, LoopSnapshot
from hil_tuner.storage.store import FILE_NAME
from tests.support.sites import changed, tables

SITE = parse_site(tables())
HOSTILE = "'; DROP TABLE runs; -- é"
RELEASED = Path(__file__).with_name("schema_v1.sql")
"""A database as the first release wrote it. Users have such files: never write this one anew."""


@pytest.fixture
def store():
    with Store() as opened:
        yield opened


def add(store, run_id="r1", site=SITE, **fields):
    now = datetime.now(UTC)
    run = Run(
        id=run_id,
        site=site.name,
        loops=("zone",),
        method="optimal",
        spec=site.spec(),
        started_by=HOSTILE,
        created_at=now,
        updated_at=now,
        **fields,
    )
    store.add(run, site, AuditEntry(who=HOSTILE, action="start", run_id=run_id))
    return run


def entry(run_id="r1"):
    found = LoopSnapshot(auto=True, pv=1 / 3, sp=2, mv=3, tuning={"gain": 0.1}, touched=("output",))
    return JournalEntry(run_id=run_id, stage="test", loops=(found,))


def record(count=5):
    random = np.random.default_rng(0)
    pv = np.vstack([[np.nan], random.random((count - 1, 1))])
    return Record(0.5, np.arange(count) / 3, pv, np.array([0.1]), np.array([[7.0]]), pv_spans=(400.0,))


def test_what_is_stored_comes_back_the_same_in_another_connection(store, data_dir):
    run = add(store, reason=HOSTILE)
    store.save_journal(entry())
    store.save_record("r1", record())
    with Store(data_dir) as other:
        assert (other.run("r1"), other.site("r1"), other.journal("r1")) == (run, SITE, entry())
        np.testing.assert_equal(vars(other.record("r1")), vars(record()))


def test_a_records_directions_come_back_as_whole_numbers(store):
    add(store)
    store.save_record("r1", replace(record(), directions=(-1,)))
    assert repr(store.record("r1").directions) == "(-1,)"


def test_every_commit_is_flushed(store):
    with store.transaction() as db:
        assert db.execute("PRAGMA synchronous").fetchone()[0] == 2


def test_lists_are_paged_and_filtered(store):
    other = parse_site(changed(tables(), {"name": HOSTILE}))
    for number in range(5):
        add(store, f"r{number}", other if number % 2 else SITE)
    first = store.runs(limit=2)
    assert [run.id for run in first + store.runs(before=first[-1].number)] == ["r4", "r3", "r2", "r1", "r0"]
    assert [run.id for run in store.runs(HOSTILE)] == ["r3", "r1"]
    assert store.runs("\udc80") == []
    newest = store.audit_log(limit=3)
    assert [each.run_id for each in store.audit_log(before=newest[-1].number)] == ["r1", "r0"]


def test_unsettled_runs_are_the_active_and_the_unrestored(store):
    for state in State:
        add(store, state.value, state=state, restored=state is not State.FAILED)
    assert {run.id for run in store.unsettled()} == {"running", "applying", "rolling_back", "failed"}


@pytest.mark.parametrize("run_id", ["", "r2", HOSTILE, "\udc80", "%"])
def test_an_unknown_run_is_named(store, run_id):
    add(store)
    with pytest.raises(NoSuchRun, match="there is no run"):
        store.run(run_id)


def test_a_redesign_has_its_sources_samples(store):
    add(store)
    add(store, "r2", source_id="r1")
    with pytest.raises(BadInput, match="no samples"):
        store.record("r2")
    store.save_record("r1", record())
    assert len(store.record("r2").time_s) == 5


@pytest.mark.parametrize("statement", ["UPDATE audit SET who = 'nobody'", "DELETE FROM audit"])
def test_the_audit_log_is_append_only(store, statement):
    add(store)
    with pytest.raises(sqlite3.IntegrityError, match="append-only"), store.transaction() as db:
        db.execute(statement)
    assert [each.who for each in store.audit_log()] == [HOSTILE]


def test_on_a_full_disk_the_state_and_the_journal_stay_together(store):
    run = add(store)
    store.save_journal(entry())
    with store.transaction() as db:
        db.execute("PRAGMA max_page_count = 1")
    done = run.changed(state=State.ABORTED)
    with pytest.raises(StorageError, match="disk is full"):
        store.save(done, AuditEntry(who="x" * 100_000, action="aborted"), close_journal=True)
    assert (store.run("r1"), store.journal("r1")) == (run, entry())
    with store.transaction() as db:
        db.execute("PRAGMA max_page_count = 10000")
    store.save(done, close_journal=True)
    assert (store.run("r1"), store.journal("r1")) == (done, None)


def test_several_may_create_and_write_one_file_at_once(tmp_path):
    def work(number):
        together.wait()
        with Store(tmp_path / str(number // 4)) as own:
            add(own, f"r{number}")

    together = threading.Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(20)))
    with Store(tmp_path / "4") as last:
        assert len(last.runs()) == 4


def test_a_backup_is_whole_and_overwrites_nothing(store, tmp_path):
    run = add(store)
    (tmp_path / "copy").mkdir()
    target = tmp_path / "copy" / FILE_NAME
    with store.transaction() as db:
        db.execute("UPDATE runs SET run_json = 'uncommitted'")
        store.backup(target)
    assert list(target.parent.iterdir()) == [target]
    with pytest.raises(BadInput, match="cannot create"):
        store.backup(target)
    with Store(target.parent) as copy:
        assert copy.run("r1") == run


def test_a_damaged_run_is_named(store):
    add(store)
    with store.transaction() as db:
        db.execute("UPDATE runs SET run_json = '{'")
    with pytest.raises(StorageError, match=r"run r1 .* is damaged"):
        store.run("r1")


def test_a_file_that_is_no_database_is_named_and_left_alone(tmp_path):
    (tmp_path / FILE_NAME).write_text("notes " * 100)
    for folder in (tmp_path, tmp_path / FILE_NAME):
        with pytest.raises(BadInput, match="HIL_TUNER_DATA_DIR"):
            Store(folder)
    assert (tmp_path / FILE_NAME).read_text() == "notes " * 100


def test_steps_are_run_once_and_wholly_or_not_at_all(store):
    first, second = ["CREATE TABLE extra (a)"], ["ALTER TABLE extra ADD b"]
    store.migrate("extra", [first])
    with pytest.raises(StorageError):
        store.migrate("extra", [first, [*second, "NONSENSE"]])
    for _ in range(2):
        store.migrate("extra", [first, second])
    assert store.query("SELECT a, b FROM extra") == []
    with pytest.raises(BadInput, match="written by a newer hil-tuner"):
        store.migrate("extra", [first])


def test_a_database_of_the_first_release_still_opens(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.executescript(RELEASED.read_text(encoding="utf-8"))
        assert schema.version(db, schema.CORE) == 1
        (written,) = db.execute("SELECT run_json FROM runs WHERE state = 'applied'").fetchone()
    with Store(tmp_path) as old, Store(tmp_path / "new") as new:
        killed, applied = (old.run(listed.id) for listed in old.runs())
        assert applied.summary()["gains"] == json.loads(written)["design"]["gains"]
        assert applied.verification.passed
        assert old.record(applied.id).pv.shape == (5, 2)
        assert old.record(applied.id).directions is None
        assert applied.identification.model.verdict == applied.design.verdict == applied.verdict
        assert [each.action for each in old.audit_log(run_id=applied.id)] == [
            "applied",
            "apply",
            "proposed",
            "start",
        ]
        assert [listed.id for listed in old.unsettled()] == [killed.id]
        assert "output" in old.journal(killed.id).loops[0].touched
        assert old.site(killed.id).loops[1].name == "bottom"
        assert layout(old) == layout(new)
        add(old)


def layout(store):
    return sorted(" ".join((row[0] or "").split()) for row in store.query("SELECT sql FROM sqlite_master"))
