"""The runner: the only code that writes to a PLC."""

from hil_tuner.runner.jobs.events import Event, LiveSample
from hil_tuner.runner.jobs.locks import Busy
from hil_tuner.runner.jobs.worker import InlineWorker, ProcessWorker, Worker
from hil_tuner.runner.tuner import Tuner

__all__ = ["Busy", "Event", "InlineWorker", "LiveSample", "ProcessWorker", "Tuner", "Worker"]
