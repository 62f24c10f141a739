"""The costly maths, done once for each plant. It is not under test here."""

import contextlib
import functools
from unittest import mock

from hil_tuner.experiments import relay, sketch
from hil_tuner.runner import InlineWorker
from hil_tuner.storage import Run, State
from tests.support.faults.bench import WHO, play
from tests.support.faults.cases import Setup
from tests.support.once import once

_SKETCHES = {}
_MOST_SKETCHES = 2000


class _Recorder(InlineWorker):
    """Keeps each function's last result. Of a run that was passed in, it keeps what changed."""

    def __init__(self, results):
        self.results = results

    async def compute(self, function, *args):
        name = function.__name__
        if name == "propose" and getattr(self.results.get(name), "enough", False):
            return self.results[name]
        self.results[name] = result = function(*args)
        if name == "conclude":
            given = _run_among(args)
            self.results[name] = {key: value for key, value in result if value is not getattr(given, key)}
        return result


class Replayer(InlineWorker):
    def __init__(self, results):
        self._results = results

    async def compute(self, function, *args):
        name = function.__name__
        if name == "conclude":
            return _run_among(args).changed(**self._results[name])
        return self._results[name] if name in ("propose", "predict", "judge") else function(*args)


@contextlib.contextmanager
def sketches_kept():
    """Until they are struck, the runs of one setup fit the same online models."""

    def kept(history, noise, wander, sample_s, drifting):
        cell_s, pvs, mvs = history.grid()
        key = cell_s, pvs.tobytes(), mvs.tobytes(), noise.tobytes(), wander.tobytes(), sample_s, drifting
        if key not in _SKETCHES:
            if len(_SKETCHES) > _MOST_SKETCHES:
                _SKETCHES.clear()
            _SKETCHES[key] = sketch.draw(history, noise, wander, sample_s, drifting)
        return _SKETCHES[key]

    with mock.patch.object(relay, "draw", kept):
        yield


def prepared(setup):
    """A worker that replays the results for this setup, a proposed run, and the same run applied."""
    results, proposed, applied = _sound("two" if setup.plant == "two" else "one", setup.keep_auto)
    return Replayer(results), proposed, applied


@functools.cache
def _sound(plant, keep_auto):
    return sound_runs_with_auto_kept(plant) if keep_auto else sound_runs(plant)


@once
def sound_runs(plant):
    return _record(Setup(plant=plant), {})


@once
def sound_runs_with_auto_kept(plant):
    fit = {"propose": sound_runs(plant)[0]["propose"]}
    return _record(Setup(plant=plant, keep_auto=True, extra_tags=("bias",)), fit)


def _record(setup, results):
    async def scenario(bench):
        tuner = bench.host.tuner
        proposed = await tuner.tune(bench.site, who=WHO)
        assert proposed.state is State.PROPOSED, proposed.reason
        applied = await tuner.wait((await tuner.apply(proposed.id, who=WHO)).id)
        assert applied.state is State.APPLIED, applied.reason
        return proposed, applied

    proposed, applied = play(scenario, setup, _Recorder(results))
    return results | {"propose": results["propose"].model_copy(update={"enough": True})}, proposed, applied


def _run_among(args):
    return next(arg for arg in args if isinstance(arg, Run))
