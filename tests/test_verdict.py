"""A model's verdict and directions go wherever the model goes."""

import json
from datetime import UTC, datetime

import pytest

from hil_tuner import api
from hil_tuner.design.spec import Spec
from hil_tuner.identification.result import Identification, Trace
from hil_tuner.methods import METHODS
from hil_tuner.storage import Run
from hil_tuner.verdict import Verdict
from tests.support.design_cli import run_command
from tests.support.records import lags

PLAIN = api.Model(sample_s=1, paths=((lags(2, 30, delay_s=4),),))
GOOD = Verdict(grade="good", reason="It fits.")
WEAK = Verdict(grade="uncertain", reason="Too short.", advice="Log longer.")
REFUSED = Verdict(grade="refused", reason="No response.")
PRESET = ("--controller", "siemens-pid-compact")


@pytest.fixture
def cli(tmp_path, capsys):
    """Runs a command on a model, or on another command's result, saved as a file."""

    def run(command, source, *options):
        file = tmp_path / "given.json"
        file.write_text(source if isinstance(source, str) else source.model_dump_json(exclude_none=True))
        code, out, err = run_command(capsys, command, file, *options)
        return code, " ".join((out or err).split())

    return run


def designed(cli, model):
    code, out = cli("design", model, "--pi", "--json")
    assert code == 0
    return out


def test_a_weak_verdict_travels_from_the_model_file_through_design_to_the_sheet(cli):
    warning = "The model's verdict is uncertain. Too short. Log longer."
    result = designed(cli, PLAIN.with_verdict(WEAK))
    assert warning in cli("design", result, "--method", "simc")[1]
    assert warning in cli("sheet", result, *PRESET)[1]
    for printed in map(json.loads, (result, cli("sheet", result, *PRESET, "--json")[1])):
        assert (printed["verdict"], printed["warnings"]) == (WEAK.model_dump(), [warning])


def test_a_refusal_to_design_names_a_doubtful_verdict(cli):
    level = api.Model(sample_s=1, paths=((api.Path(num=(1,), den=(1, 0), delay_s=4),),))
    code, message = cli("design", level.with_verdict(REFUSED), "--method", "cohen-coon")
    assert code == 3 and "needs a static gain. Do not use gains" in message and "No response." in message
    with pytest.raises(api.NotApplicable, match=r"static gain\. The model's verdict is uncertain"):
        api.design(level.with_verdict(WEAK), method="cohen-coon")
    with pytest.raises(api.NotApplicable, match=r"static gain$"):
        api.design(level.with_verdict(GOOD), method="cohen-coon")


def test_a_sheet_without_a_model_keeps_the_verdict(cli):
    result = json.dumps({"gains": [{"kp": 1, "ki": 0.1}], "verdict": WEAK.model_dump()})
    assert "Too short." in cli("sheet", result, *PRESET)[1]


@pytest.mark.parametrize("verdict", [None, GOOD])
def test_a_good_verdict_or_none_gives_no_warning(cli, verdict):
    result = json.loads(designed(cli, PLAIN.model_copy(update={"verdict": verdict, "directions": (1,)})))
    assert (result["clearance"], result["warnings"]) == ("clear", [])
    assert result.get("verdict") == (verdict and verdict.model_dump())


def test_gains_from_a_refused_model_are_never_cleared_and_get_no_sheet(cli):
    result = designed(cli, PLAIN.with_verdict(REFUSED))
    assert json.loads(result)["clearance"] == "never"
    assert json.loads(result)["warnings"] == [
        "Do not use gains from this model: its verdict is refused. No response."
    ]
    code, message = cli("sheet", result, *PRESET)
    assert (code, "No response." in message) == (3, True)


def test_gains_against_the_old_direction_need_an_override(cli):
    result = designed(cli, PLAIN.model_copy(update={"directions": (-1,)}))
    assert json.loads(result)["clearance"] == "override"
    assert "opposite sign" in json.loads(result)["warnings"][0]
    assert "opposite sign" in cli("sheet", result, *PRESET)[1]


def test_compare_gives_the_verdict_and_marks_each_method(cli, monkeypatch):
    monkeypatch.setattr("hil_tuner.methods.comparison.METHODS", {"simc": METHODS["simc"]})
    model = PLAIN.model_copy(update={"verdict": WEAK, "directions": (-1,)})
    text = cli("compare", model, "--ms", 2)[1]
    assert (text.count("Too short."), "simc: The gains of loop 1 have the opposite sign" in text) == (1, True)
    result = json.loads(cli("compare", model, "--ms", 2, "--json")[1])
    assert result["verdict"] == result["model"]["verdict"] == WEAK.model_dump()
    assert result["designs"][0]["clearance"] == "override"


def test_a_verdicts_words_cannot_steer_the_terminal(cli):
    model = PLAIN.with_verdict(Verdict(grade="uncertain", reason="\x1b[2J[red]Short."))
    text = cli("design", model, "--method", "simc")[1]
    assert ("\x1b" in text, "[red]Short." in text) == (False, True)


def test_a_design_from_python_has_the_verdict_and_the_same_gains():
    plain, weak = (api.design(model, method="simc") for model in (PLAIN, PLAIN.with_verdict(WEAK)))
    assert (plain.verdict, weak.verdict, weak.gains) == (None, WEAK, plain.gains)
    assert "Too short." in weak.notes[0] and weak.notes[1:] == plain.notes


@pytest.mark.parametrize(
    ("of_fit", "of_run", "of_model"),
    [
        (GOOD, WEAK, WEAK),
        (WEAK, GOOD, GOOD),
        (REFUSED, REFUSED, REFUSED),
        (
            GOOD,
            Verdict(grade="refused", reason="The gains of simc are unstable."),
            Verdict(grade="uncertain", reason="Its run was refused. The gains of simc are unstable."),
        ),
    ],
)
def test_a_run_leaves_its_verdict_on_its_model_but_a_methods_failure_does_not_bar_it(
    of_fit, of_run, of_model
):
    trace, now = Trace(time_s=(), mv=(), pv=(), fit=()), datetime.now(UTC)
    found = Identification(verdict=of_fit, model=PLAIN, estimates=(), fit_percent=(), trace=trace)
    names = {"id": "r1", "site": "oven", "loops": ("zone",), "method": "simc", "started_by": "test"}
    run = Run(**names, spec=Spec(), created_at=now, updated_at=now).changed(
        identification=found, verdict=of_run, design=api.design(found.model, method="simc")
    )
    assert Run.model_validate_json(run.model_dump_json()) == run
    assert run.identification.model.verdict == run.design.verdict == of_model
    assert run.summary()["verdict"] == of_run.model_dump()
