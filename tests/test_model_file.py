import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil_tuner.design.measures import measure
from hil_tuner.errors import BadInput
from hil_tuner.gains import Gains
from hil_tuner.model import Model
from hil_tuner.model_file import MAX_MODEL_BYTES, load_model

PATH = {"num": [2], "den": [30.5, 1], "delay_s": 4}
MODEL = {"sample_s": 0.5, "paths": [[PATH]]}


def saved(folder, content):
    path = folder / "model.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return path


def with_path(**changes):
    return MODEL | {"paths": [[PATH | changes]]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_commands_output_loads_however_the_shell_saved_it(tmp_path, encoding):
    result = {"state": "proposed", "site": "Kühler", "model": MODEL}
    text = json.dumps(result, indent=2, ensure_ascii=False).replace("\n", "\r\n")
    assert load_model(saved(tmp_path, text.encode(encoding))) == Model(**MODEL)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b'{"sample_s": 1,\n"paths": [}', "not valid JSON.*line 2"),
        (b'// oven\n{"sample_s": 1}', "has a comment"),
        (b'```json\n{"sample_s": 1}\n```', "Markdown fence"),
        (b"{'sample_s': 1}", "plain double quotes"),
        (b'{"sample_s": 1,\n}', "comma"),
        (b"[" * 100_000, "nested too deeply"),
        (b'{"sample_s": 1, "sample_s": 2}', "'sample_s' is given twice"),
        (b" " * (MAX_MODEL_BYTES + 1), "larger than"),
        ([MODEL], "one JSON object"),
        ({"state": "aborted", "reason": "limit"}, "ended without a model"),
        ({"paths": [[PATH]]}, "sample_s: is missing"),
        (MODEL | {"sample_s": True}, "sample_s: must be a number$"),
        (MODEL | {"sample_s": 1e-300}, "sample_s: must be from"),
        (MODEL | {"paths": [[PATH, PATH]]}, "paths must be 1 by 1 or 2 by 2"),
        (MODEL | {"pv_spans": [1, 2]}, "pv_spans needs one value"),
        (MODEL | {"directions": [1, 1]}, "directions needs one value"),
        (MODEL | {"directions": [2]}, r"directions\[0\]: must be less than or equal to 1"),
        (MODEL | {"verdict": "good"}, "verdict: must be an object"),
        (MODEL | {"verdict": {"grade": "fine", "reason": ""}}, "verdict.grade: must be 'good'"),
        (with_path(delay=3), r"paths\[0\]\[0\].delay: is not a known key"),
        (with_path(delay_s=-1), "delay_s: must be greater than or equal to 0"),
        (with_path(delay_s=1e30), "delay_s is more than"),
        (with_path(num=["2,5"]), r"num\[0\]: must be a number, without quotes$"),
        (with_path(num=[float("nan")]), r"num\[0\]: must be a finite number"),
        (with_path(num=[1, 1, 1]), "higher order"),
        (with_path(num=[1e100]), "the gain must be"),
        (with_path(den=[0]), "den is zero"),
        (with_path(den=[1e-100, 1]), "time constants must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_field_and_cause(tmp_path, content, message):
    with pytest.raises(BadInput, match=rf"model\.json: .*{message}"):
        load_model(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("result", "printed", "kept"),
    [
        ({"samples": 600}, "uncertain", "uncertain"),
        ({"samples": 600}, "refused", "refused"),
        ({"state": "proposed"}, "good", "good"),
        ({"state": "refused"}, "refused", "uncertain"),
    ],
)
def test_the_verdict_beside_the_model_in_a_result_of_the_first_release(tmp_path, result, printed, kept):
    content = result | {"model": MODEL, "verdict": {"grade": printed, "reason": "Why.", "advice": ""}}
    verdict = load_model(saved(tmp_path, content)).verdict
    assert (verdict.grade, verdict.reason.endswith("Why.")) == (kept, True)


def test_a_missing_file(tmp_path):
    with pytest.raises(BadInput, match="cannot be read"):
        load_model(tmp_path / "none.json")


numbers = st.one_of(st.floats(-100, 100), st.floats(allow_nan=False), st.sampled_from([0, 1]))


@given(num=numbers, den=st.lists(numbers, min_size=1, max_size=4), delay_s=st.floats(0, 1e12))
def test_whatever_loads_can_be_measured(tmp_path_factory, num, den, delay_s):
    try:
        model = load_model(
            saved(tmp_path_factory.getbasetemp(), with_path(num=[num], den=den, delay_s=delay_s))
        )
    except BadInput:
        return
    assert measure(model, [Gains(kp=1, ki=0.1)]).ms > 0.99
