"""`fit` and `export`."""

import csv
import io
import json
from dataclasses import asdict, replace
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil_tuner.cli.app import main
from hil_tuner.design.spec import Spec
from hil_tuner.errors import BadInput
from hil_tuner.identification import identify
from hil_tuner.model_file import load_model
from hil_tuner.record import Record
from hil_tuner.sites import parse_site
from hil_tuner.storage import AuditEntry, Run, Store
from hil_tuner.trends import TrendOptions, read_trend
from hil_tuner.trends.export import as_csv
from simulators.catalog import plant
from simulators.plc import SoftPlc
from simulators.virtual import Rig

COLUMNS = ["--time", "t", "--inputs", "valve", "--outputs", "<b>level"]


def response(time_s, moves):
    """Of `2 exp(-3 s) / (10 s + 1)`, with noise."""
    steps = sum(2 * size * -np.expm1(-np.maximum(time_s - at_s - 3, 0) / 10) for at_s, size in moves)
    return 50 + steps + np.random.default_rng(1).normal(0, 0.05, len(time_s))


def write_trend(path, length_s, moves):
    time_s = np.arange(0, length_s, 0.5)
    mv = 30 + sum(size * (time_s >= at_s) for at_s, size in moves)
    np.savetxt(path, np.c_[time_s, mv, response(time_s, moves)], delimiter=",", header="t,valve,<b>level")
    return str(path)


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capsys.readouterr()

    return run


def test_fit_gives_the_model_a_file_for_design_and_a_plot(cli, tmp_path):
    trend = write_trend(tmp_path / "trend.csv", 150, [(10, 5), (60, -8), (110, 3)])
    model, plot = tmp_path / "model.json", tmp_path / "fit.html"
    code, out, _ = cli(
        "fit", trend, *COLUMNS, "--pv-ranges", "-50:150", "--save", model, "--plot", plot, "--json"
    )
    result, saved = json.loads(out), load_model(model)
    assert (code, result["verdict"]["grade"], result["warnings"]) == (0, "good", [])
    assert result["fit_percent"][0] > 95
    assert result["model"] == json.loads(model.read_text())
    assert (saved.paths[0][0].gain, saved.residence_s) == pytest.approx((2, 13), rel=0.03)
    assert (saved.sample_s, saved.pv_spans, bool(saved.variants)) == (0.5, (200,), True)
    (tmp_path / "fit.json").write_text(out)
    assert json.loads(cli("design", tmp_path / "fit.json", "--json")[1])["gains"][0]["kp"] > 0
    page = plot.read_text(encoding="utf-8")
    assert page.count("<svg") == 2
    assert "&lt;b&gt;level" in page
    assert not any(text in page for text in ("<b>", "<script", "://"))


def test_a_weak_record_gives_its_model_with_a_warning(cli, tmp_path):
    code, out, _ = cli("fit", write_trend(tmp_path / "short.csv", 17, [(10, 0.5)]), *COLUMNS)
    assert code == 0
    assert all(text in out for text in ("Model", "valve", "Warning: The record is weak"))


def test_a_record_with_no_move_is_refused(cli, tmp_path):
    code, _, err = cli("fit", write_trend(tmp_path / "still.csv", 60, [(10, 0)]), *COLUMNS)
    assert (code, "never moves" in err) == (3, True)


def test_a_step_before_the_first_row_is_fitted_as_its_message_says(cli, tmp_path):
    trend = write_trend(tmp_path / "late.csv", 80, [(0, 5)])
    code, _, err = cli("fit", trend, *COLUMNS)
    assert (code, "valve never moves from 35" in err, "--input-before" in err) == (3, True, True)
    assert cli("fit", trend, *COLUMNS, "--input-before", 35)[0] == 3
    assert cli("fit", trend, *COLUMNS, "--input-before", 30, "--save", tmp_path / "model.json")[0] == 0
    assert load_model(tmp_path / "model.json").paths[0][0].gain == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--inputs", "a,b,c"], "--inputs: takes one or two columns"),
        (["--inputs", "a,b"], "must name as many columns"),
        (["--sample-s", "0"], "--sample-s: must be greater"),
        (["--start-s", "nan"], "--start-s: must be a finite number"),
        (["--input-before", "x"], "--input-before: must be a valid number"),
        (["--gains", "2.5"], "--gains: write each loop's PID as KP:TI"),
        (["--gains", "2,5:60"], "--gains: write each loop's PID as KP:TI"),
        (["--gains", "0:60"], "--gains: KP must be"),
        (["--gains", "nan:60"], "--gains: KP must be"),
        (["--gains", "2:-60"], "--gains: TI and TD must be"),
        (["--gains", "2:60,1:9"], "gains needs one entry for each"),
        (["--setpoints", "SP"], "has no column 'SP'"),
        (["--setpoints", "valve"], "valve is given twice"),
        (["--mv-ranges", "0,100"], "--mv-ranges: write a range"),
        (["--pv-ranges", "9:1"], "low end must lie below"),
        (["--time-unit", "week"], "--time-unit: must be"),
        (["--save", "trend.csv"], "must be different files"),
        (["--plot", "absent/fit.html"], "its folder does not exist"),
    ],
)
def test_a_wrong_option_is_named(cli, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    code, out, err = cli("fit", write_trend("trend.csv", 20, [(5, 1)]), *COLUMNS, *options)
    assert (code, out, message in err) == (2, "", True)


def test_a_file_past_the_limit_is_refused_unread(cli, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(257 * 2**20)
    assert "limit of 256 MiB" in cli("fit", tmp_path / "huge.csv", *COLUMNS)[2]
    assert "cannot be read" in cli("fit", tmp_path / "absent.csv", *COLUMNS)[2]


@pytest.fixture
def stored():
    """A run whose moves fall between its samples."""
    time_s = np.cumsum(np.random.default_rng(2).uniform(0.4, 0.6, 240))
    moves = [(10.123, 5), (50.77, -8), (90.01, 3)]
    mv_time_s, mv = np.array([0.01, 10.123, 50.77, 90.01]), np.array([[30.0], [35], [27], [30]])
    record = Record(0.5, time_s, response(time_s, moves)[:, None], mv_time_s, mv, (30.0,), (200.0,), (100.0,))
    record.pv[7] = np.nan
    now = datetime.now(UTC)
    run = Run(
        id="r1",
        site="tank",
        loops=("=level",),
        method="optimal",
        spec=Spec(),
        started_by="test",
        created_at=now,
        updated_at=now,
    )
    with Store() as store:
        site = parse_site(Rig(SoftPlc(plant("batch-1"))).site())
        store.add(run, site, AuditEntry(at=now, who="test", action="start"))
        store.save_record(run.id, record)
    return record


def test_a_runs_csv_reads_back_to_the_same_model(cli, stored, tmp_path):
    assert cli("export", "r1", "--output", tmp_path / "run.csv")[0] == 0
    expected = identify(stored).model.model_dump(mode="json", exclude_none=True)
    assert json.loads(cli("fit", tmp_path / "run.csv", "--json")[1])["model"] == expected
    named = TrendOptions(time="time_s", inputs=["=level.mv"], outputs=["=level.pv"])
    np.testing.assert_equal(
        asdict(read_trend(cli("export", "r1")[1].encode(), "", named).record), asdict(stored)
    )


def test_a_runs_json_holds_its_samples(cli, stored, tmp_path):
    assert cli("export", "r1", "-o", tmp_path / "run.json")[0] == 0
    content = json.loads((tmp_path / "run.json").read_text())
    assert content == json.loads(cli("export", "r1", "--json")[1])
    assert (content["hil_tuner_export"], content["id"], content["record"]["pv"][7]) == (1, "r1", [None])
    assert content["record"]["time_s"] == stored.time_s.tolist()
    assert cli("export", "absent")[0] == 2


NUMBERS = st.floats(-1e9, 1e9).filter(lambda value: value not in (-9999, -99999, -32768))
TIMES = st.lists(st.floats(0, 1e5).map(lambda t: round(t, 4)), min_size=3, max_size=30, unique=True).map(
    sorted
)
NAMES = ["top", "=1+1", "+x", "-x", "@x", 'a;=b,"c"', "Öl  2", "# 1", "1", "it's", "a (b)"]


@given(st.lists(st.sampled_from(NAMES), min_size=1, max_size=2, unique=True), TIMES, TIMES, st.data())
def test_any_record_survives_export_and_names_stay_text(names, time_s, mv_time_s, data):
    def table(rows):
        return np.array([[data.draw(NUMBERS) for _ in names] for _ in range(rows)])

    spans = tuple(data.draw(st.floats(1e-3, 1e6)) for _ in names)
    record = Record(
        0.01, np.array(time_s), table(len(time_s)), np.array(mv_time_s), table(len(mv_time_s)), pv_spans=spans
    )
    directions = st.tuples(*[st.sampled_from([-1, 0, 1])] * len(names))
    record = replace(record, directions=data.draw(st.none() | directions))
    content = as_csv(record, names)
    np.testing.assert_equal(asdict(read_trend(content, "", TrendOptions()).record), asdict(record))
    header, *rows = csv.reader(io.StringIO(content.decode("utf-8-sig")))
    assert {len(row) for row in rows} == {len(header)}
    assert not any(cell.startswith(tuple("=+-@")) for cell in header)


def test_loops_whose_names_read_back_alike_keep_their_own_constants():
    time_s, still = np.arange(3.0), np.zeros((3, 2))
    record = Record(1.0, time_s, still, time_s, still, pv_spans=(10.0, 20.0), directions=(1, -1))
    found = read_trend(as_csv(record, ["# 1", "1"]), "", TrendOptions()).record
    assert (found.pv_spans, found.directions) == ((10, 20), (1, -1))


def test_an_export_from_a_newer_version_is_refused(stored):
    with pytest.raises(BadInput, match="newer hil-tuner"):
        read_trend(as_csv(stored, ["a"]).replace(b",1,0.5,", b",2,0.5,"), "", TrendOptions())


def test_a_runs_directions_reach_both_exports_and_the_refitted_model(cli, stored, tmp_path):
    with Store() as store:
        store.save_record("r1", replace(stored, directions=(1,)))
    assert json.loads(cli("export", "r1", "--json")[1])["record"]["directions"] == [1]
    assert cli("export", "r1", "-o", tmp_path / "run.csv")[0] == 0
    assert json.loads(cli("fit", tmp_path / "run.csv", "--json")[1])["model"]["directions"] == [1]
    with pytest.raises(BadInput, match="mv_direction must be -1, 0 or 1"):
        read_trend(as_csv(replace(stored, directions=(2,)), ["a"]), "", TrendOptions())
