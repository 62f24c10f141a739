"""The limits on clients, and that an abort is under none of them."""

import asyncio
import gc
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from hil_tuner.errors import Refused
from hil_tuner.runner import LiveSample
from hil_tuner.runner.jobs.job import Job
from hil_tuner.service import jobs
from hil_tuner.service.settings import Limits
from hil_tuner.storage import Run
from tests.support.service import MODEL, PATIENCE_S, eventually, problem


def test_a_body_past_the_limit_is_refused_declared_or_not(plant, monkeypatch):
    monkeypatch.setattr("hil_tuner.service.guard.MAX_BYTES", 2000)
    plant.start(limits=Limits(body_bytes=1000))
    body = b'{"site": "none"}'.ljust(1000)
    problem(plant.api.post("runs", content=body), 404)
    assert "1,000 bytes" in problem(plant.api.post("runs", content=body + b" "), 413)
    problem(plant.api.post("runs", content=iter([body, b" "])), 413)
    problem(plant.api.post("fit", content=b"1" * 2000), 422)
    assert "2,000 bytes" in problem(plant.api.post("fit", content=iter([b"1" * 2001])), 413)


def test_abort_goes_through_with_every_limit_reached(plant, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr("hil_tuner.service.work.compare", lambda *_: release.wait(PATIENCE_S) and b"{}")
    plant.add_site("oven")
    plant.add_site("other")
    plant.start(limits=Limits(queued_jobs=2, active_runs=1, viewers=1))
    run_id = plant.begin("oven")
    plant.until_in_manual("oven")

    def compare():
        return plant.api.post("compare", json={"model": MODEL})

    with ThreadPoolExecutor(2) as pool, plant.api.stream("GET", "events"):
        waiting = [pool.submit(compare) for _ in range(2)]
        try:
            eventually(lambda: "hil_tuner_queued_jobs 2.0" in plant.api.get(f"{plant.url}/metrics").text)
            for refused in (
                compare(),
                plant.api.get("events"),
                plant.api.post("runs", json={"site": "other"}),
            ):
                assert "limit" in problem(refused, 429) and refused.headers["retry-after"]
            assert plant.abort(run_id)["state"] == "aborted" and plant.in_auto("oven")
            assert not any(each.done() for each in waiting)
        finally:
            release.set()
    assert [each.result().status_code for each in waiting] == [200, 200]
    assert compare().status_code == 200
    eventually(lambda: "hil_tuner_viewers 0.0" in plant.api.get(f"{plant.url}/metrics").text)


def test_abort_needs_no_free_thread(plant):
    plant.start().add_site("oven")
    run_id, release = plant.begin("oven"), threading.Event()
    plant.until_in_manual("oven")
    plant.call(lambda: [asyncio.get_running_loop().run_in_executor(None, release.wait) for _ in range(64)])
    try:
        assert plant.api.post(f"runs/{run_id}/abort").status_code == 202
        eventually(lambda: plant.in_auto("oven"))
    finally:
        release.set()


def test_a_finished_run_leaves_nothing_in_memory(plant):
    def kept():
        gc.collect()
        return sum(type(each) in (Run, Job, LiveSample) for each in gc.get_objects())

    plant.start().add_site("oven")
    before = kept()
    run_id = plant.begin("oven")
    plant.until_in_manual("oven")
    assert kept() > before
    plant.abort(run_id)
    eventually(lambda: kept() <= before)


def test_a_stalled_upload_gives_up_its_place(plant, monkeypatch):
    monkeypatch.setattr("hil_tuner.service.routes.models.SILENCE_S", 0.2)
    plant.start()

    def stalling():
        yield b"time,"
        eventually(lambda: 'route="/api/v1/fit",status="400"' in plant.api.get(f"{plant.url}/metrics").text)

    assert "stopped" in problem(plant.api.post("fit", content=stalling()), 400)
    assert "hil_tuner_queued_jobs 0.0" in plant.api.get(f"{plant.url}/metrics").text


async def test_work_that_never_ends_is_given_up(monkeypatch):
    class Stuck:
        closed = False

        async def compute(self, *_):
            await asyncio.Event().wait()

        def close(self):
            Stuck.closed = True

    monkeypatch.setattr(jobs, "ProcessWorker", Stuck)
    monkeypatch.setattr(jobs, "DEADLINE_S", 0.01)
    queue = jobs.Jobs(1)
    with pytest.raises(Refused, match="given up"):
        await queue.run(int)
    assert (Stuck.closed, queue.queued) == (True, 0)
    queue.close()
