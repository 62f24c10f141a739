"""Reads a model from JSON: a model file, or what `fit --json` and `tune --json` print."""

import json
import pathlib
from collections.abc import Iterator

import numpy as np
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from hil_tuner.errors import BadInput
from hil_tuner.model import Model, Path
from hil_tuner.verdict import left_by_run

MAX_MODEL_BYTES = 8 * 1024 * 1024
MAX_PROBLEMS = 5
SAMPLE_RANGE_S = (1e-6, 1e7)
MAX_SAMPLES = 1e9
"""No dead time or time constant is longer than this many samples, or shorter than its inverse."""
MAX_SCALE = 1e30
"""No gain, span or noise is larger than this, or smaller than its inverse without being 0."""
_CAUSES = {
    "missing": "is missing",
    "extra_forbidden": "is not a known key",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "string_type": "must be text in quotes",
    "finite_number": "must be a finite number",
    "tuple_type": "must be a list in square brackets",
    "model_type": "must be an object in curly brackets",
}


def load_model(path: pathlib.Path | str) -> Model:
    """Raises `BadInput` with the file's name, the field and the cause."""
    try:
        with pathlib.Path(path).open("rb") as file:
            data = file.read(MAX_MODEL_BYTES + 1)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}") from None
    try:
        return _checked(_model_in(_json_object(data)))
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def _json_object(data: bytes) -> dict[str, object]:
    if len(data) > MAX_MODEL_BYTES:
        raise BadInput(f"is larger than the {MAX_MODEL_BYTES // 2**20} MiB that a model file may have")
    # Only names and messages can be in a code page, and no figure depends on them.
    text = data.decode(json.detect_encoding(data), errors="replace").strip("\ufeff\x1a \t\r\n")
    if not text:
        raise BadInput("is empty")
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise BadInput(f"is not valid JSON: {_syntax_cause(error)} ({place})") from None
    except (RecursionError, ValueError):
        raise BadInput("is nested too deeply, or holds too long a number, to be a model") from None
    if not isinstance(content, dict):
        raise BadInput("must hold one JSON object, with sample_s and paths")
    return content


def _model_in(content: dict[str, object]) -> Model:
    if "paths" not in content and "state" in content and content.get("model") is None:
        raise BadInput("is the result of a command that ended without a model")
    given = content if "paths" in content else content.get("model", content)
    if not isinstance(given, dict) or given.get("verdict") is not None:
        return _validated(given)
    # Results that were printed by version 1.0 have the verdict only beside the model.
    model = _validated(given | {"verdict": content.get("verdict")})
    if model.verdict and "state" in content:
        return model.with_verdict(left_by_run(model.verdict, None))
    return model


def _syntax_cause(error: json.JSONDecodeError) -> str:
    """What people write in other notations gets a plainer message than the parser's."""
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if after.startswith(("//", "/*", "#")):
        return "it has a comment"
    if after.startswith("`"):
        return "it has a Markdown fence"
    if after.startswith(("'", "\u201c", "\u201d", "\u201e")):
        return 'keys need plain double quotes, "like this"'
    if before.endswith(",") and after.startswith(("]", "}")):
        return "it has a comma after a last item"
    return error.msg


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    content: dict[str, object] = {}
    for key, value in pairs:
        if key in content:
            raise BadInput(f"the key {key[:40]!r} is given twice in one object")
        content[key] = value
    return content


def _validated(content: object) -> Model:
    try:
        # Strict, so that `true` is not taken for 1. Only as JSON does a list pass for a tuple then.
        return Model.model_validate_json(json.dumps(content), strict=True)
    except ValidationError as error:
        problems = error.errors()
    # A list whose item is wrong is also reported as too short.
    parents = {problem["loc"][:-1] for problem in problems}
    lines = [_line(p) for p in problems if not (p["type"] == "too_short" and p["loc"] in parents)]
    raise BadInput("; ".join(lines[:MAX_PROBLEMS]))


def _line(problem: ErrorDetails) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{repr(part[:40])[1:-1]}" for part in problem["loc"])
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    cause = _CAUSES.get(problem["type"], message.replace("Tuple should", "must").split(" after ")[0])
    if problem["type"] == "float_type" and isinstance(problem["input"], str):
        cause += ", without quotes"
    return f"{''.join(parts)[1:]}: {cause}".removeprefix(": ")


def _checked(model: Model) -> Model:
    if problem := next(_out_of_range(model), None):
        raise BadInput(problem)
    return model


def _out_of_range(model: Model) -> Iterator[str]:
    """What is so far from any plant that the arithmetic would overflow."""
    if not SAMPLE_RANGE_S[0] <= model.sample_s <= SAMPLE_RANGE_S[1]:
        yield f"sample_s: must be from {SAMPLE_RANGE_S[0]:g} to {SAMPLE_RANGE_S[1]:g} seconds"
    for name in ("pv_spans", "mv_spans", "pv_noise"):
        if any(value and not 1 / MAX_SCALE <= value <= MAX_SCALE for value in getattr(model, name) or ()):
            yield f"{name}: must be from {1 / MAX_SCALE:g} to {MAX_SCALE:g}"
    matrices = {"paths": model.paths} | {f"variants[{k}]": paths for k, paths in enumerate(model.variants)}
    for name, paths in matrices.items():
        for i, j in np.ndindex(model.loops, model.loops):
            if cause := _path_problem(paths[i][j], model.sample_s):
                yield f"{name}[{i}][{j}]: {cause}"


def _path_problem(path: Path, sample_s: float) -> str | None:
    if path.delay_s > MAX_SAMPLES * sample_s:
        return f"delay_s is more than {MAX_SAMPLES:g} samples"
    if any(value and not MAX_SCALE**-8 < abs(value) < MAX_SCALE**8 for value in path.num + path.den):
        return f"coefficients must be 0, or from {MAX_SCALE**-8:g} to {MAX_SCALE**8:g} in size"
    if path.gain and not 1 / MAX_SCALE <= abs(path.gain) <= MAX_SCALE:
        return f"the gain must be 0, or from {1 / MAX_SCALE:g} to {MAX_SCALE:g} in size"
    try:
        with np.errstate(all="ignore"):
            rates = (
                np.abs([*np.roots(np.trim_zeros(path.num)), *np.roots(np.trim_zeros(path.den))]) * sample_s
            )
    except np.linalg.LinAlgError:
        rates = np.array([np.inf])
    if not ((rates >= 1 / MAX_SAMPLES) & (rates <= MAX_SAMPLES)).all():
        return f"time constants must be from {1 / MAX_SAMPLES:g} to {MAX_SAMPLES:g} samples"
    return None
