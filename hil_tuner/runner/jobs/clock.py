"""The run's clock, and the request to stop that cuts its sleep short."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import Protocol

from hil_tuner.errors import Aborted


class Clock(Protocol):
    def now(self) -> float:
        """Seconds from any origin. Never falls."""

    async def sleep_until(self, time_s: float, wake: asyncio.Event | None = None) -> None:
        """Return at `time_s`, or as soon as `wake` is set. Always lets other tasks run."""


class LoopClock:
    """The event loop's own time, which is real or virtual as the loop is."""

    def now(self) -> float:
        return asyncio.get_running_loop().time()

    async def sleep_until(self, time_s: float, wake: asyncio.Event | None = None) -> None:
        if wake is None or wake.is_set():
            await asyncio.sleep(0 if wake else time_s - self.now())
            return
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout_at(time_s):
                await wake.wait()


class Stop:
    """A request to stop. It latches, and keeps its first reason.

    A run is never cancelled to stop it: a write that was cut off could still land after the restore.
    """

    def __init__(self) -> None:
        self.reason: str | None = None
        self.requested = asyncio.Event()

    def request(self, reason: str) -> None:
        self.reason = self.reason or reason
        self.requested.set()

    def check(self) -> None:
        if self.reason:
            raise Aborted(self.reason)


class Stops:
    """One `Stop` for each run, shared by everything that is working on it or towards it."""

    def __init__(self) -> None:
        self._stops: dict[str, Stop] = {}
        self._users: Counter[str] = Counter()

    def of(self, run_id: str) -> Stop | None:
        return self._stops.get(run_id)

    def request_all(self, reason: str) -> None:
        for stop in self._stops.values():
            stop.request(reason)

    @contextlib.contextmanager
    def using(self, run_id: str) -> Iterator[Stop]:
        self._users[run_id] += 1
        try:
            yield self._stops.setdefault(run_id, Stop())
        finally:
            self._users[run_id] -= 1
            if not self._users[run_id]:
                del self._users[run_id], self._stops[run_id]


class Tally:
    """Counts work that a shutdown has to wait for."""

    def __init__(self) -> None:
        self._count = 0
        self._changed = asyncio.Event()

    @contextlib.contextmanager
    def counting(self) -> Iterator[None]:
        self._count += 1
        try:
            yield
        finally:
            self._count -= 1
            self._changed.set()

    async def wait_until_none(self) -> None:
        while self._count:
            self._changed.clear()
            await self._changed.wait()
