"""Where the heavy maths runs: in other processes, so that it never holds up a sample."""

import asyncio
import contextlib
import importlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Protocol, TypeVar, TypeVarTuple

from hil_tuner.errors import TunerError

_T = TypeVar("_T")
_Args = TypeVarTuple("_Args")

PRELOADED = ("hil_tuner.tuning", "hil_tuner.identification.fit", "hil_tuner.design.optimal")
NICENESS = 5
"""Enough to give way to the samples. More would starve the fit on a busy machine, and so prolong the test."""


class WorkerDied(TunerError):
    pass


class Worker(Protocol):
    async def warm(self) -> None:
        """Get ready for `compute`, without waiting until it is."""

    async def compute(self, function: Callable[[*_Args], _T], *args: *_Args) -> _T: ...

    def close(self) -> None: ...


class InlineWorker:
    """Computes on the event loop. In virtual time, that takes no time at all."""

    async def warm(self) -> None:
        """There is nothing to start."""

    async def compute(self, function: Callable[[*_Args], _T], *args: *_Args) -> _T:
        return function(*args)

    def close(self) -> None:
        """There is nothing to end."""


class ProcessWorker:
    def __init__(self, processes: int = 1) -> None:
        self._processes = processes
        self._pool: _Pool | None = None

    async def warm(self) -> None:
        if self._pool is None:
            self._pool = pool = _Pool(self._processes)
            # Starting a process takes many samples' time, so it is kept off the event loop.
            await asyncio.to_thread(pool.start)

    async def compute(self, function: Callable[[*_Args], _T], *args: *_Args) -> _T:
        """A process that has died is replaced, and the work is tried once more."""
        for _ in range(2):
            await self.warm()
            if pool := self._pool:
                try:
                    return await asyncio.get_running_loop().run_in_executor(pool.executor, function, *args)
                except BrokenProcessPool:
                    if self._pool is pool:
                        self.close()
        raise WorkerDied("the worker process died twice: the machine may be out of memory")

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.close()


class _Pool:
    """Processes that end when their lifeline closes: on `close`, or when this process is killed."""

    def __init__(self, processes: int) -> None:
        context = multiprocessing.get_context("spawn")
        self._processes = processes
        self._far_end, self._lifeline = context.Pipe(duplex=False)
        self.executor = ProcessPoolExecutor(processes, context, _prepare, (self._far_end,))

    def start(self) -> None:
        # A child inherits the mask, so Ctrl-C cannot reach it before it has begun to ignore that.
        masks = hasattr(signal, "pthread_sigmask")
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT}) if masks else set()
        try:
            with contextlib.suppress(RuntimeError):  # Closed or broken meanwhile: `compute` finds out.
                for _ in range(self._processes):
                    self.executor.submit(int)
        finally:
            if masks:
                signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def close(self) -> None:
        self.executor.shutdown(wait=False, cancel_futures=True)
        self._lifeline.close()


def _prepare(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for module in PRELOADED:
        importlib.import_module(module)


def _end_with(lifeline: Connection) -> None:
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(0)
