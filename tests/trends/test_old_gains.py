"""What a trend's set points and old gains say of its directions, and of its model."""

import json

import numpy as np
import pytest

from hil_tuner import api
from hil_tuner.identification.result import Identification, Trace
from hil_tuner.model import NO_PATH, Model
from hil_tuner.trends import TrendOptions, read_trend
from hil_tuner.trends.old_gains import with_old_gains
from hil_tuner.verdict import Verdict
from tests.support.design_cli import run_command
from tests.support.loop_logs import ROWS, STEPS, in_auto, log_csv
from tests.support.records import lags, moves, respond

TRUE = lags(2, 20, delay_s=3)
HELD = in_auto(2.0, 0.8, 20.0)
GOOD = Verdict(grade="good", reason="It fits.")


def read(*logs, **options):
    columns = {"time": "time", "inputs": ["MV", "MV2"][: len(logs)], "outputs": ["PV", "PV2"][: len(logs)]}
    return read_trend(log_csv(*logs), "log", TrendOptions(**columns, **options))


def in_manual(mv, path=TRUE):
    pv = respond(path, mv) + np.random.default_rng(0).normal(0, 0.03, ROWS)
    return 50 + np.column_stack([np.zeros(ROWS), mv, pv])


def checked(trend, *paths, verdict=GOOD):
    """A fit that gave these paths, after the check."""
    found = Identification(
        verdict=verdict,
        model=Model(sample_s=1, paths=paths),
        estimates=(),
        fit_percent=(),
        trace=Trace(time_s=(), mv=(), pv=(), fit=()),
    )
    found = with_old_gains(found, trend.feedback, trend.inputs)
    assert found.model.verdict == found.verdict
    return found


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "operation",
    [{}, {"setpoint": np.full(ROWS, 30.0)}, {"setpoint": np.zeros(ROWS), "load": 0.1}],
    ids=["set-point steps", "warm-up", "routine"],
)
def test_the_set_point_alone_gives_the_direction(sign, operation):
    log = in_auto(2.0 * sign, 0.8 * sign, 20.0, **operation)
    assert read(log, setpoints=["SP"]).record.directions == (sign,)


def test_set_points_change_nothing_else_in_the_record():
    plain, told = read(HELD).record, read(HELD, setpoints=["SP"]).record
    assert plain.directions is None
    np.testing.assert_equal(vars(told), vars(plain) | {"directions": (1,)})


@pytest.mark.parametrize(
    "log",
    [
        in_manual(STEPS),
        in_manual(np.random.default_rng(1).normal(0, 2, ROWS), lags(2, 0.2)),
        in_manual(5 * np.sin(np.arange(ROWS) / 9)),
        in_auto(2.0, -0.05, 20.0),
    ],
    ids=["steps by hand", "noise on a fast plant", "a sine", "a loop that runs away"],
)
def test_a_loop_that_no_pid_held_has_no_direction(log):
    assert read(log, setpoints=["SP"]).record.directions == (0,)


@pytest.mark.parametrize("seed", range(6))
def test_the_jump_after_frozen_values_does_not_turn_the_direction(seed):
    log = in_auto(2.0, 0.8, 20.0, np.zeros(ROWS), load=0.02, seed=seed)
    log[200:300] = log[199]
    log[300:, 1:] += (-10, -0.3 * (-1) ** seed)
    assert read(log, setpoints=["SP"]).record.directions in [(0,), (1,)]


def test_only_the_window_counts():
    log = np.vstack([HELD[:250], in_auto(-2.0, -0.8, 20.0)[:250]])
    assert read(log, setpoints=["SP"], end_s=249).record.directions == (1,)
    assert read(log, setpoints=["SP"], start_s=250).record.directions == (-1,)


def test_a_set_point_that_is_logged_on_change_in_a_long_file():
    rows = ["time,Tag,Value"]
    for k, (sp, mv, pv) in enumerate(HELD):
        rows += [f"{k},SP,{sp}"] * (k % 100 == 0) + [f"{k},MV,{mv}", f"{k},PV,{pv}"]
    options = TrendOptions(time="time", inputs=["MV"], outputs=["PV"], setpoints=["SP"])
    record = read_trend("\n".join(rows).encode(), "log", options).record
    assert (record.directions, len(record.time_s)) == ((1,), ROWS)


def test_each_of_two_loops_may_have_a_set_point_gains_or_neither():
    logs = HELD, in_auto(-2.0, -0.8, 20.0, seed=1)
    assert read(*logs, setpoints=["", "SP2"]).record.directions == (0, -1)
    assert read(*logs, setpoints=["SP", ""], gains=["", "-0.8:20"]).record.directions == (1, -1)


def test_gains_are_in_the_ideal_form():
    (pid,), (proportional,) = TrendOptions(gains=["-2:40:5"]).gains, TrendOptions(gains=[(3, 0)]).gains
    assert (pid.kp, pid.ki, pid.kd, pid.tf_s) == (-2, -0.05, -10, 0.5)
    assert (proportional.kp, proportional.ki) == (3, 0)


def test_gains_typed_without_their_sign_give_no_direction_but_a_warning():
    trend = read(in_auto(-2.0, -0.8, 20.0), setpoints=["SP"], gains=["0.8:20"])
    assert trend.record.directions == (0,)
    assert "MV moves as a PID of the opposite sign" in checked(trend, (lags(-2, 20, delay_s=3),)).warnings[0]


@pytest.mark.parametrize("setpoints", [["SP"], []])
@pytest.mark.parametrize(
    "wrong",
    [lags(-2, 20, delay_s=3), lags(40, 20, delay_s=3), lags(2, 20, delay_s=60), NO_PATH],
    ids=["sign", "gain", "dead time", "no path"],
)
def test_a_model_on_which_the_gains_that_held_the_loop_are_unstable_is_not_good(wrong, setpoints):
    trend = read(HELD, setpoints=setpoints, gains=["0.8:20"])
    right, verdict = checked(trend, (TRUE,)), checked(trend, (wrong,)).verdict
    assert (right.verdict, right.warnings) == (GOOD, ())
    assert (verdict.grade, "old gains are unstable" in verdict.reason) == ("uncertain", True)


def test_a_worse_verdict_stays():
    refused = Verdict(grade="refused", reason="No response.")
    verdict = checked(read(HELD, gains=["0.8:20"]), (lags(-2, 20),), verdict=refused).verdict
    assert (verdict.grade, verdict.reason.startswith("No response. The old gains")) == ("refused", True)


@pytest.mark.parametrize("setpoints", [["SP"], []])
@pytest.mark.parametrize(
    "log",
    [in_auto(2.0, 8.0, 20.0), in_manual(moves(ROWS, np.random.default_rng(0)))],
    ids=["cycle", "manual"],
)
def test_gains_that_did_not_hold_the_loop_cost_the_model_nothing(log, setpoints):
    found = checked(read(log, setpoints=setpoints, gains=["8:20"]), (TRUE,))
    assert found.verdict == GOOD
    assert found.warnings[0].startswith("The old gains are unstable on this model.")


def test_two_loops_are_checked_as_they_ran():
    # Each loop alone is stable on these paths, and the two together are not.
    paths = (TRUE, lags(3, 20, delay_s=3)), (lags(3, 20, delay_s=3), TRUE)
    both = ["0.8:20", "0.8:20"]
    assert checked(read(HELD, HELD, gains=both), *paths).verdict.grade == "uncertain"
    assert checked(read(HELD, in_manual(STEPS), gains=both), *paths).verdict == GOOD
    unknown = checked(read(HELD, HELD, gains=["80:20", ""]), *paths)
    assert (unknown.verdict, unknown.warnings) == (GOOD, ())


def test_the_command_and_the_python_function_take_both(tmp_path, capsys):
    file = tmp_path / "log.csv"
    file.write_bytes(log_csv(in_auto(-2.0, -0.8, 20.0)))
    columns = ["--time", "time", "--inputs", "MV", "--outputs", "PV", "--setpoints", "SP"]
    result = json.loads(run_command(capsys, "fit", file, *columns, "--gains", "-0.8:20", "--json")[1])
    assert (result["verdict"]["grade"], result["model"]["directions"]) == ("good", [-1])

    found = api.fit(file, time="time", inputs=["MV"], outputs=["PV"], setpoints=["SP"], gains=[(-80, 20)])
    assert (found.model.verdict.grade, found.model.directions) == ("uncertain", (-1,))
    with pytest.raises(api.BadInput, match="gains: write each loop's PID"):
        api.fit(file, gains=[0.8, 20])
