"""The test block's behaviour. Every scan here runs the shipped text and its twin, and compares them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.block import frames
from drivers.block.frames import FRAME_WORDS, Limits, Order, Relay, State
from drivers.block.words import framed
from hil_tuner.experiments.base import Drive, Mode
from hil_tuner.experiments.switch import Switch
from hil_tuner.runner.sampling.plc_terms import relay_for
from simulators.faults import Fault, Kind
from tests.support.plc_blocks import HOLD, SCAN_S, Hand, soft_plc

RELAY = Relay(1, False, 54.0, 47.0, 50.0, 0.2)
PARALLEL = Relay(2, False, 4.0, -3.0, 50.0, 0.2)
SEQUENCE = Relay(3, False, 2.0, -1.0, bit_length=3 << 16)


def started(relay=HOLD, *, auto=True, **terms):
    return Hand(soft_plc(auto=auto), **terms).open().run(relay, relay).scan(3)


@pytest.mark.parametrize("scans_per_sample", [1, 3])
def test_it_carries_out_drives_as_the_host_does(scans_per_sample):
    sample_s = scans_per_sample * SCAN_S
    relay = Drive(Mode.RELAY, 55.0, 46.5, 50.25, 0.3, inner_q=0.4)
    offsets = Drive(Mode.PARALLEL, 3.0, -2.0, 49.5, 0.1, direction=-1)
    plan = {
        1: (relay, Drive(Mode.SEQUENCE, 2.0, -1.0, bit_s=10 / 3 * sample_s)),
        60: (replace(relay, level=49.0), offsets),
        70: (Drive(Mode.SEQUENCE, 1.0, -2.0, bit_s=2 * sample_s), Drive()),
        90: (offsets, Drive(Mode.SEQUENCE, 2.0, -1.0, bit_s=2.5 * sample_s)),
        100: (Drive(Mode.SEQUENCE, 1.0, -2.0, bit_s=sample_s), relay),
    }
    hand = Hand(soft_plc(auto=False, noise=0.02), scans_per_sample=scans_per_sample).open()
    for sample in range(1, 250):
        if sample in plan:
            hand.run(*(relay_for(drive, sample_s) for drive in plan[sample]))
        hand.scan(scans_per_sample - (sample in plan))
    switches, drives = (Switch(0), Switch(1)), (Drive(), Drive())
    for sample, entry in enumerate(hand.entries()):
        drives = plan.get(sample, drives)
        for switch, drive, pv, mv in zip(switches, drives, entry.pv, entry.mv, strict=True):
            wanted = switch.output(drive, sample * sample_s, pv) + (0 if drive.mode is Mode.RELAY else 50)
            assert mv == pytest.approx(np.clip(wanted, 35, 65), abs=1e-5)
    moves = np.repeat([entry.mv for entry in hand.entries()], scans_per_sample, axis=0)
    assert hand.plc.history.mv[1:] == moves[: len(hand.plc.history.mv) - 1].tolist()
    assert [entry.scan for entry in hand.entries()] == list(
        range(1, 250 * scans_per_sample + 1, scans_per_sample)
    )


def test_an_idle_or_listening_block_changes_nothing():
    plain, listening = soft_plc(noise=0.02), soft_plc(noise=0.02)
    plain.program = None
    Hand(listening).scan(20).open().scan(30).put(frames.STOP).scan(20)
    plain.run_until(listening.time_s)
    assert listening.history == plain.history


def test_an_offset_beside_the_pid_acts_as_a_load_on_the_closed_loop():
    loaded = soft_plc(faults=[Fault(Kind.LOAD, 2 * SCAN_S, size=2.0)])
    hand = Hand(soft_plc()).open().run(Relay(2, False, 2.0, 2.0)).scan(100)
    loaded.run_until(hand.plc.time_s)
    np.testing.assert_allclose(hand.plc.history.pv, loaded.history.pv, atol=1e-4)


def test_the_pid_resumes_from_the_held_output_when_a_relay_moves_beside_it():
    hand = started().scan(30).run(Relay(2, False, 1.0, 1.0), HOLD)
    assert hand.mv == [51, 53]
    assert hand.scan(2).mv[0] == pytest.approx(51, abs=0.2)


@pytest.mark.parametrize(
    "relay", [Relay(1, False, 99.0, -5.0, 50.0), Relay(2, False, 40.0, -40.0, 50.0, 0.0, 9e36)]
)
def test_outputs_stay_within_the_limits_that_the_session_opened_with(relay):
    hand = Hand(soft_plc(noise=0.02)).open()
    hand.terms = replace(hand.terms, limits=(Limits(0.0, 100.0, 0.0, 100.0),) * 2)
    hand.run(relay, relay).scan(40)
    assert hand.plc.loops[0].mv_extremes == [35, 65]


@pytest.mark.parametrize("auto", [True, False])
@pytest.mark.parametrize("relay", [HOLD, RELAY, PARALLEL, SEQUENCE])
def test_the_watchdog_restores_the_previous_mode_on_its_last_scan(relay, auto):
    hand = Hand(soft_plc(auto=auto), watchdog_scans=5).open().run(relay, relay).scan(4)
    assert hand.header.state is State.RUNNING
    assert abs(hand.mv[0] - 50) > 0.5
    assert hand.scan().header.state is State.WATCHDOG
    for _ in range(4):
        assert hand.mv == pytest.approx([50, 50], abs=0.2 if auto else 0)
        assert hand.scan().auto == [auto, auto]


def test_the_watchdog_can_leave_the_safe_manual_output():
    hand = started(watchdog_scans=4, to_manual=True).scan()
    assert (hand.mv, hand.auto) == ([42, 42], [False, False])
    hand.plc.write("top.mv", 44)
    assert hand.scan(5).mv == [44, 42]


@pytest.mark.parametrize("auto", [True, False])
@pytest.mark.parametrize(("kind", "tripped"), [(Kind.INTERLOCK, False), (Kind.TRIP, True)])
def test_with_the_interlock_open_it_only_takes_back_its_own_move(kind, tripped, auto):
    hand = started(auto=auto, to_manual=True)
    hand.plc.inject(Fault(kind, for_s=3 * SCAN_S, loop=1))
    assert hand.scan(6).auto == [auto, auto and not tripped]
    assert hand.mv == pytest.approx([50, 0 if tripped else 50], abs=0.5)


def test_only_a_test_that_moved_something_and_ended_by_itself_goes_to_manual():
    assert Hand(soft_plc(), watchdog_scans=4, to_manual=True).open().scan(9).auto == [True, True]
    assert started(to_manual=True).put(frames.STOP).auto == [True, True]


@pytest.mark.parametrize("auto", [True, False])
@pytest.mark.parametrize(
    ("kind", "state"),
    [(Kind.NAN, State.BAD_VALUE), (Kind.BAD_QUALITY, State.BAD_VALUE), (Kind.INTERLOCK, State.INTERLOCK)],
)
def test_a_fault_ends_the_test_on_the_same_scan(kind, state, auto):
    hand = started(auto=auto)
    hand.plc.inject(Fault(kind, loop=1))
    assert (hand.scan().header.state, hand.mv) == (state, [50, 50])
    assert hand.header.state_loop == (state is State.BAD_VALUE)


def test_a_restart_with_retained_memory_ends_the_test():
    hand = started()
    blocks = hand.plc.program
    blocks.tester.scan(blocks.signals, restarted=True)
    assert (hand.header.state, [loop.mv for loop in blocks.signals]) == (State.RESTART, [50, 50])


@pytest.mark.parametrize("scans_per_sample", [1, 10])
def test_a_pv_past_its_limit_ends_the_test_on_the_next_scan(scans_per_sample):
    push = Relay(1, False, 60.0, 60.0)
    hand = Hand(soft_plc(), Limits(48.0, 52.0, 35.0, 65.0), scans_per_sample=scans_per_sample)
    history = hand.open().run(Relay(), push).scan(60).plc.history
    crossed = next(scan for scan, pv in enumerate(history.pv) if not all(48 <= value <= 52 for value in pv))
    assert [mv[1] for mv in history.mv[crossed : crossed + 2]] == [60, 50]
    assert hand.header.state is State.PV_LIMIT


def test_one_spike_does_not():
    hand = started()
    hand.plc.inject(Fault(Kind.SPIKES, for_s=1.5 * SCAN_S, size=200.0, rate=1.0))
    assert hand.scan(5).header.state is State.RUNNING
    assert sum(not 20 < entry.pv[0] < 80 for entry in hand.entries()) == 1


@pytest.mark.parametrize("relay", [HOLD, Relay(2, False, 3.0, 3.0)])
@pytest.mark.parametrize(
    ("auto", "writes", "state", "ends_auto", "ends_mv"),
    [
        (True, {"auto": 0}, State.MODE, False, 50),
        (True, {"auto": 0, "mv": 10}, State.MODE, False, 10),
        (True, {"sp": 50.01}, State.SET_POINT, False, 42),
        (False, {"auto": 1}, State.MODE, True, 50),
        (False, {"mv": 90}, State.OUTPUT, False, 90),
    ],
)
def test_the_operator_wins(relay, auto, writes, state, ends_auto, ends_mv):
    hand = started(relay, auto=auto, to_manual=True)
    for role, value in writes.items():
        hand.plc.write(f"bottom.{role}", value)
    hand.scan(3)
    assert (hand.header.state, hand.header.state_loop) == (state, 1)
    assert hand.auto == [False, ends_auto]
    assert hand.mv == pytest.approx([42, ends_mv], abs=0.2)


def test_a_frame_is_taken_whole_or_not_at_all():
    hand = started()
    old, new = hand.words["block.command"][:FRAME_WORDS], hand.frame(Order.RUN, RELAY, RELAY)
    for cut in range(1, FRAME_WORDS):
        assert hand.put([*new[:cut], *old[cut:]]).mv == [53, 53]
        assert hand.put([*old[:cut], *new[cut:]]).mv == [53, 53]
    assert hand.put([*new[:20], *old[20:40], *new[40:]]).mv == [53, 53]
    assert set(hand.put(new).mv) <= {54, 47}


def test_a_late_frame_is_neither_obeyed_nor_a_heartbeat():
    hand = Hand(soft_plc(), watchdog_scans=4).open()
    late, later = hand.frame(Order.RUN, RELAY, RELAY), hand.frame(Order.RUN, RELAY, RELAY)
    assert hand.run(HOLD, HOLD).put(late).put(later).put(late).mv == [53, 53]
    assert hand.put(later).header.state is State.WATCHDOG


def test_an_ended_session_cannot_be_resumed_and_its_frames_do_not_reach_the_next():
    hand = started().put(frames.STOP)
    assert hand.put(hand.frame(Order.OPEN)).run(HOLD, HOLD).header.state is State.HOST
    hand.serial += 10
    stale = hand.frame(Order.RUN, HOLD, HOLD)
    hand.serial -= 10
    assert hand.open().put(stale).mv == pytest.approx([50, 50], abs=0.2)
    assert hand.header.state is State.RUNNING


def test_a_running_session_cannot_be_taken_over():
    assert started().open().header.session == 1


def test_serials_wrap():
    hand = Hand(soft_plc(), watchdog_scans=2)
    hand.serial = 65530
    hand.open()
    for _ in range(10):
        hand.run(HOLD, HOLD)
    assert (hand.header.state, hand.header.serial) == (State.RUNNING, 6)


@pytest.mark.parametrize(
    "change",
    [
        {"limits": ()},
        {"scans_per_sample": 0},
        {"limits": (Limits(60.0, 40.0, 35.0, 65.0),)},
        {"limits": (Limits(40.0, 60.0, 65.0, 65.0),)},
    ],
)
def test_senseless_terms_are_refused(change):
    hand = Hand(soft_plc())
    hand.terms = replace(hand.terms, **change)
    assert hand.open().run(HOLD, HOLD).header.state is State.BAD_COMMAND
    assert hand.mv == [50, 50]


def test_an_unknown_mode_ends_the_test():
    hand = started().run(HOLD, Relay(4))
    assert (hand.header.state, hand.mv) == (State.BAD_COMMAND, [50, 50])


def test_one_loop_alone():
    hand = Hand(soft_plc("batch-43")).open().run(RELAY).scan(20)
    assert hand.entries()[-1].mv == (hand.mv[0],)
    assert hand.mv[0] in (54, 47)


_REALS = st.floats(-100, 100, width=32)
_RELAYS = st.builds(Relay, st.integers(0, 3), st.booleans(), *[_REALS] * 5, st.integers(0, 4 << 16))
_EVENTS = st.one_of(
    st.tuples(_RELAYS, _RELAYS),
    st.sampled_from(["open", "stop", "wait", "top.auto", "bottom.auto", "top.mv", "bottom.sp", "interlock"]),
    st.lists(st.integers(0, 0xFFFF), min_size=28, max_size=28),
)


@given(st.lists(_EVENTS, min_size=15, max_size=25), st.booleans(), st.integers(1, 3))
def test_text_and_twin_agree_whatever_comes(events, to_manual, scans_per_sample):
    hand = Hand(
        soft_plc(noise=0.02), scans_per_sample=scans_per_sample, watchdog_scans=7, to_manual=to_manual
    )
    for event in events:
        if hand.header.state is not State.RUNNING or event == "open":
            hand.open()
        if isinstance(event, tuple):
            hand.run(*event).scan(2)
        elif isinstance(event, list):
            sound = hand.frame(Order.RUN, RELAY, PARALLEL)
            hand.put(framed(hand.serial, [*sound[1:20], *event[:12], *sound[32:44], *event[12:24]]))
        elif event == "stop":
            hand.put(frames.STOP)
        elif event not in ("open", "wait"):
            hand.plc.write(event, 49.0 * (hand.plc.read(event) in (0, 50)))
        hand.scan()
        assert all(map(math.isfinite, hand.mv))
