"""`hil-tuner bench`: the tuner's score on simulated plants."""

import importlib.metadata
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from pydantic_core import to_json
from rich.progress import MofNCompleteColumn, Progress
from typer import Argument, Option

from hil_tuner import methods
from hil_tuner.bench import pool, suites
from hil_tuner.bench.baselines import BASELINES
from hil_tuner.bench.summary import ALL, ROBUST_ALLOWANCE, WORST_REGRET, Row, Threshold, summarise
from hil_tuner.bench.trials import Conditions, Trial
from hil_tuner.cli import design_input, files
from hil_tuner.cli.output import JsonFlag, err, out, print_json
from hil_tuner.cli.tables import new_table
from hil_tuner.errors import BadInput

FORMAT_VERSION = 1
MAX_RUNS = 1_000_000
MAX_JOBS = 61
"""The most that Windows can wait on."""
THRESHOLD = "[ROW:]FIGURE=VALUE"


def command(
    plants: Annotated[
        list[str] | None,
        Argument(help=f"Suites ({', '.join(suites.SUITES)}), plants or model files. [default: published]"),
    ] = None,
    seeds: Annotated[int, Option(min=1, help="Runs on each plant.")] = 1,
    seed: Annotated[
        int, Option(min=0, max=10**9, help="The first seed. It also picks the random plants.")
    ] = 1,
    count: Annotated[
        int | None, Option(min=1, max=suites.PLANTS_PER_SEED, help="Take this many plants from each suite.")
    ] = None,
    noise: Annotated[float, Option(min=0, max=1, help="PV noise, as a share of the PV's swing.")] = 0.02,
    wander: Annotated[float, Option(min=0.01, max=10, help="Scales the wandering suite's loads.")] = 1.0,
    method: design_input.MethodOption = "optimal",
    ms: design_input.MsOption = None,
    pi: design_input.PiFlag = False,
    options: design_input.OptionsOption = None,
    apply: Annotated[bool, Option("--apply", help="Also apply and verify the gains.")] = False,
    baselines: Annotated[bool, Option("--baselines", help="Also run the two usual procedures.")] = False,
    at_most: Annotated[list[str] | None, Option("--max", metavar=THRESHOLD, help="Fail above this.")] = None,
    at_least: Annotated[list[str] | None, Option("--min", metavar=THRESHOLD, help="Fail below this.")] = None,
    jobs: Annotated[int | None, Option(min=1, max=MAX_JOBS, help="Processes. [default: one a core]")] = None,
    dask: Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")] = None,
    output: Annotated[Path | None, Option(help="Also write the JSON to this file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the tuner on simulated plants in virtual time, and score its gains on the true plant.

    Exits with 1 if a threshold is missed.
    """
    if math.isnan(noise):
        raise BadInput("--noise: must be a number from 0 to 1")
    if math.isnan(wander):
        raise BadInput("--wander: must be a number from 0.01 to 10")
    conditions = Conditions(design_input.plain_spec(1, ms, pi, options), noise, apply, wander)
    methods.check_options(method, conditions.spec)
    subjects = suites.subjects(plants or ["published"], seed, count)
    names = [subject.row for subject in subjects]
    thresholds = [Threshold.parse(text, True, names) for text in at_most or ()]
    thresholds += [Threshold.parse(text, False, names) for text in at_least or ()]
    tested = [method, *(BASELINES if baselines else ())]
    runs = len(subjects) * len(tested) * seeds
    if runs > MAX_RUNS:
        raise BadInput(f"that makes {runs:,} runs, and the most at once is {MAX_RUNS:,}")
    if output and (os.path.isdir(output) or not os.access(output.absolute().parent, os.W_OK)):  # noqa: PTH112
        raise BadInput(f"--output: cannot write {output}")
    processes = min(jobs or os.cpu_count() or 1, MAX_JOBS, runs)
    with (
        pool.dask_cluster(dask) if dask else pool.local_processes(processes) as executor,
        _progress(len(subjects), runs) as finished,
    ):
        trials = pool.run_trials(executor, subjects, conditions, tested, range(seed, seed + seeds), finished)
    rows = summarise(trials, conditions.spec.ms)
    missed = [text for threshold in thresholds if (text := threshold.missed(rows, method))]
    settings = {
        "noise": noise,
        "wander": wander,
        "ms": conditions.spec.ms,
        "pi": pi,
        "seed": seed,
        "seeds": seeds,
        "apply": apply,
    }
    result = {
        "format": FORMAT_VERSION,
        "version": importlib.metadata.version("hil-tuner"),
        "settings": settings | {"options": conditions.spec.options},
        "rows": rows,
        "missed": missed,
        "runs": trials,
    }
    if as_json:
        print_json(result)
    else:
        _print(rows, missed, conditions)
    if output:
        files.save(output, to_json(result, indent=1))
    raise typer.Exit(1 if missed else 0)


@contextmanager
def _progress(plants: int, runs: int) -> Iterator[Callable[[Trial | None], None]]:
    """Bars on a terminal, and a line for each run in a log."""
    with Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=err, disable=not err.is_terminal
    ) as progress:
        references, trials = progress.add_task("Plants", total=plants), progress.add_task("Runs", total=runs)

        def finished(trial: Trial | None) -> None:
            progress.advance(trials if trial else references)
            if trial and not err.is_terminal:
                print(f"{progress.tasks[1].completed:.0f}/{runs} {_line(trial)}", file=sys.stderr, flush=True)

        yield finished


def _line(trial: Trial) -> str:
    words = [f"{trial.plant}, {trial.method}, seed {trial.seed}: {trial.state}"]
    if trial.verdict:
        words.append(f"verdict {trial.verdict}")
    if (score := trial.score) and score.stable:
        words += [f"Ms {score.ms:.2f}", f"Mt {score.mt:.2f}", f"regret {_number(score.regret)}"]
    elif score:
        words.append("UNSTABLE")
    words.append(f"length {_number(trial.length)}")
    words.append(f"limits used PV {trial.pv_use:.0%} MV {trial.mv_use:.0%}")
    if trial.covered:
        words.append(f"covered {sum(trial.covered)}/{len(trial.covered)}")
    if not trial.within_limits:
        words.append("LIMIT CROSSED")
    if trial.worse:
        words.append("WORSE THAN THE OLD GAINS")
    if trial.as_expected is False:
        words.append("WRONG END")
    plain = trial.state in ("proposed", "applied") and trial.verdict in ("good", None)
    return ", ".join(words) + ("" if plain else f" ({trial.reason})")


def _print(rows: Sequence[Row], missed: Sequence[str], conditions: Conditions) -> None:
    headers = ["Runs", "Gains", "Robust", "Peak", "Regret", "90%", "Length", "Cover"]
    for method in dict.fromkeys(row.method for row in rows):
        own = [row for row in rows if row.method == method]
        table = new_table(method, ["Plants"], headers)
        table.padding = (0, 0, 0, 1)
        for row in own if len(own) > 2 else own[:1]:
            shares = (_percent(row.proposed), _percent(row.robust))
            figures = map(_number, (row.median_peak, row.median_regret, row.p90_regret, row.median_length))
            style = "bold" if row.row == ALL else None
            table.add_row(row.row, str(row.runs), *shares, *figures, _percent(row.coverage), style=style)
        out.print(table)
        total = own[-1]
        out.print(
            f"  Unstable proposals: {total.unstable}. Runs that crossed a limit: {total.crossed}."
            + (f" Scenarios that ended wrongly: {total.unexpected}." if total.unexpected else "")
            + (_applied(total) if conditions.apply else "")
            + "\n"
        )
    out.print(
        f"Gains: runs with a proposal. Robust: with true Ms and Mt at most "
        f"{ROBUST_ALLOWANCE * conditions.spec.ms:.3g}. Peak, regret and length (in residence times) "
        "are medians; 90% is regret's 90th percentile. "
        f"Cover: static gains inside their 90% intervals. Noise: {conditions.noise:.1%} of the PV's swing."
    )
    for text in missed:
        out.print(f"Missed: {text}", style="bold red")


def _applied(total: Row) -> str:
    return (
        f"\n  Applied and robust: {_percent(total.applied)}. Worse than the old gains: {total.worse}. "
        f"Median whole run: {_number(total.median_plant_time)} residence times."
    )


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return "unstable" if value > WORST_REGRET / 20 else f"{value:.2f}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"
