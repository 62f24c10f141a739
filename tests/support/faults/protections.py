"""The runner's protections, each with a way to disable it and the kind of fault run that needs it."""

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from unittest import mock

from hil_tuner.runner.plc import steps
from hil_tuner.runner.plc.access import Access
from hil_tuner.runner.proposal import trial
from hil_tuner.runner.restore import takeover
from hil_tuner.runner.restore.restorer import Restorer, Result
from hil_tuner.runner.safety import transfer
from hil_tuner.runner.safety.bump import BumpWatch
from hil_tuner.runner.safety.gate import Gate
from hil_tuner.runner.safety.readback import Readback
from hil_tuner.runner.safety.tracking import Tracking
from hil_tuner.runner.sampling.guards import LimitGuard
from hil_tuner.runner.sampling.wiring import WiringWatch
from hil_tuner.storage.journal import Claim
from simulators.faults import Kind
from tests.support.faults.cases import Case, draw
from tests.support.faults.runs import run_case

MOST_RUNS = 40


@dataclass(frozen=True)
class Protection:
    name: str
    rule: str
    """The checker's rule that has to notice its loss."""
    concerns: Callable[[Case], bool]
    patches: Sequence[tuple[object, str, object]]


def first_failure(protection):
    """Of the ordinary seeded runs that concern it, the first that goes wrong only without it, or None."""
    cases = filter(protection.concerns, map(draw, itertools.count()))
    for case in itertools.islice(cases, MOST_RUNS):
        sound = run_case(case)
        with contextlib.ExitStack() as patches:
            for patch in protection.patches:
                patches.enter_context(mock.patch.object(*patch))
            outcome = run_case(case)
        wrongs = [wrong for wrong in outcome.wrongs if wrong.startswith(protection.rule)]
        if wrongs and not sound.wrongs:
            return replace(outcome, wrongs=wrongs)
    return None


def _runs(*faults, **setup):
    def concerns(case):
        struck = {case.setup.quirk, *(strike.fault for strike in case.strikes)}
        return struck >= set(faults) and all(getattr(case.setup, key) == setup[key] for key in setup)

    return concerns


def _returning(owner, name, result):
    return owner, name, lambda *_: result


def _answering(owner, name, result):
    async def answer(*_):
        return result

    return owner, name, answer


def _blind_to(*roles, saw=Readback.saw):
    def takes_all_for_ours(self, value, time_s):
        if self._name.endswith(roles) and math.isfinite(value) and not self.explains(value):
            self.adopt(value, time_s)
        return saw(self, value, time_s)

    return Readback, "saw", takes_all_for_ours


def _claims_everything(site, entry):
    return [{role: Claim(band=(-1e9, 1e9)) for role in found.claims} for found in entry.loops]


def _without_interlock(plc, words, readings=steps.last_readings):
    return replace(readings(plc, words), interlock_open=False)


async def _poll_before_the_outage(self, poll=Access.poll):
    if self.is_stopping and self.last_poll and self.now() > self.last_poll.span.end_s + 1:
        self._is_fresh, self.last_poll = True, None
        return None
    return await poll(self)


async def _unread(self, connected, attempt=Restorer._attempt):
    result = await attempt(self, connected)
    return result if result.read_back else Result()


async def _recover_afresh(self, entry, recover=takeover.Takeover.recover):
    for own in self.ledger.loops:
        own.change(stays_manual=None)
    return await recover(self, entry)


def _overdriven(self, index, mv):
    return self.stored((index, self.site.loops[index].output_role), min(max(50 + 8 * (mv - 50), 0), 100))


def _tracks(case):
    return bool(case.setup.habits and case.setup.habits.tracks_sp)


def _lags(case):
    habits = case.setup.habits
    return _runs(**_APPLY)(case) and bool(habits) and habits.mode_scans > 1 and not habits.velocity_form


_HOST_TEST = {"stage": "test", "timing": "host", "keep_auto": False}
_APPLY = {"stage": "apply", "keep_auto": False}

PROTECTIONS = (
    Protection(
        "An operator's output stays",
        "override",
        _runs(Kind.OPERATOR_OUTPUT, **_HOST_TEST),
        [_blind_to("mv")],
    ),
    Protection("An operator's mode stays", "override", _runs(Kind.OPERATOR_MODE), [_blind_to("auto")]),
    Protection("An operator's set point stays", "override", _runs(Kind.OPERATOR_SETPOINT), [_blind_to("sp")]),
    Protection(
        "An operator's gain stays", "override", _runs(Kind.OPERATOR_GAIN, **_APPLY), [_blind_to("gain")]
    ),
    Protection(
        "The journal holds the values written",
        "override",
        _runs("kill", Kind.OPERATOR_OUTPUT),
        [(takeover, "claims_of", _claims_everything)],
    ),
    Protection(
        "A restore reads afresh",
        "override",
        _runs(Kind.LINK_LOSS, Kind.OPERATOR_OUTPUT),
        [(Access, "poll", _poll_before_the_outage)],
    ),
    Protection(
        "The interlock stops and refuses a run",
        "interlock",
        _runs(Kind.INTERLOCK),
        [_returning(Access, "_is_open", False)],
    ),
    Protection(
        "A tripped loop gets no write",
        "interlock",
        _runs(Kind.TRIP, **_APPLY),
        [(steps, "last_readings", _without_interlock)],
    ),
    Protection(
        "An abort goes to the safe output",
        "end-state",
        _runs("abort", on_abort="manual", **_HOST_TEST),
        [_returning(takeover.Takeover, "expect_moves", None)],
    ),
    Protection(
        "Outputs stay within mv_limits",
        "limits",
        _runs(**_HOST_TEST),
        [(Access, "limited", _overdriven), _returning(Gate, "denial", None)],
    ),
    Protection(
        "A PV limit stops the run",
        "limits",
        _runs("limit", **_HOST_TEST),
        [_returning(LimitGuard, "check", None)],
    ),
    Protection(
        "The block's wiring is proved",
        "limits",
        _runs(stage="test", timing="plc", plant="second", names_channel=False),
        [_answering(trial, "prove_wiring", []), _returning(WiringWatch, "check", None)],
    ),
    Protection(
        "The manual value is set before the mode",
        "bump",
        _runs(Kind.STALE_MANUAL, Kind.DELAY, timing="host", auto=True),
        [_returning(transfer, "bump_floor", math.inf)],
    ),
    Protection(
        "Gains change only in manual",
        "bump",
        _runs(**_APPLY, plc="foreign", auto=True),
        [
            (transfer._Transfer, "may_retune", True),
            (transfer._Transfer, "has_held", True),
            _returning(transfer._Transfer, "hold", transfer.DONE),
        ],
    ),
    Protection(
        "The PID is given time to track",
        "bump",
        _lags,
        [(Readback, "is_steady", True)],
    ),
    Protection(
        "A bump is caught and held",
        "bump",
        _runs(Kind.FORGETS_INTEGRAL),
        [_returning(BumpWatch, "jump", None)],
    ),
    Protection(
        "A recovery does not repeat a bump",
        "bump",
        _runs(Kind.FORGETS_INTEGRAL, auto=True),
        [(takeover.Takeover, "recover", _recover_afresh)],
    ),
    Protection(
        "A ramp is not taken for an operator",
        "honesty",
        _runs(Kind.RAMPING_SETPOINT, **_APPLY),
        [_returning(Readback, "_is_on_its_way", False)],
    ),
    Protection(
        "A tracking set point is put back", "end-state", _tracks, [_returning(Tracking, "has_copied", False)]
    ),
    Protection(
        "Restored means read back", "honesty", _runs(Kind.LINK_LOSS), [(Restorer, "_attempt", _unread)]
    ),
)
