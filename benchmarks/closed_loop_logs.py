"""Whether `fit` can be trusted on made-up logs of a loop in auto, given only their time, MV and PV.

The targets: at most 1% of the logs are `good` with a wrong model, and at least 80% of those that hold
enough information get a right model that is not `refused`.

A model is right if its static gain has the true sign and is within a factor of 1.5, its residence time is
within a factor of 2, give or take a row, and the PI that `optimal` designs on it, without its variants, is
stable on the true loop with Ms and Mt at most 2.

A log holds enough information if its rows are at most the apparent dead time and a fifth of the residence
time apart, and if the Cramér-Rao bound is at most 15% both for the static gain and for the response at
the frequency where the plant lags by 135 degrees. The bound counts only the moves of the MV that the set
point or the warm-up causes, against the true load, noise and rounding. It takes the plant's order as known,
and its level and state as unknown at the first row and after an outage. So no routine log holds enough.
"""

import argparse
import os
import sys
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

from hil_tuner.bench.pool import local_processes
from hil_tuner.errors import TunerError
from hil_tuner.trends import TrendOptions, read_trend
from hil_tuner.trends.fitting import fit_trend
from tests.support.closed_loop_logs import KINDS, make_log
from tests.support.closed_loop_truth import deviations, flaw, holds_enough

COLUMNS = TrendOptions(time="time", inputs=("MV",), outputs=("PV",))
MAX_GOOD_BUT_WRONG = 0.01
MIN_RIGHT = 0.8


@dataclass(frozen=True)
class Outcome:
    seed: int
    kind: str
    enough: bool
    grade: str
    reason: str
    model: str = "none"
    flaw: str | None = "no model"

    @property
    def right(self) -> bool:
        return self.flaw is None and self.grade != "refused"

    @property
    def good_but_wrong(self) -> bool:
        return self.grade == "good" and not self.right

    def __str__(self) -> str:
        holds = "enough" if self.enough else "too little"
        mark = "  <- good but wrong" if self.good_but_wrong else ""
        return f"{self.seed:>6} {self.kind:<10} {holds:<11} {self.grade:<10} {self.flaw or 'right'}{mark}"


def judge(seed: int) -> Outcome:
    log = make_log(seed)
    known = seed, log.kind, holds_enough(log)
    try:
        found = fit_trend(read_trend(log.csv(), f"log-{seed}.csv", COLUMNS)).identification
    except TunerError as error:
        return Outcome(*known, "refused", str(error))
    model = f"{found.estimates[0][0].structure}: {found.model.paths[0][0]}"
    return Outcome(*known, found.verdict.grade, found.verdict.reason, model, flaw(log, found.model))


def show(seed: int) -> None:
    log, outcome = make_log(seed), judge(seed)
    gain, response = deviations(log)
    print(f"Truth    {log.loop.plant}")
    print(f"PI       kp {log.loop.kp:.3g}, Ti {log.loop.ti_s:.3g} s, every {log.loop.scan_s:.3g} s")
    print(f"Log      {len(log.pv)} rows, {log.sample_s:.3g} s apart; {log.outage or 'no outage'}")
    print(f"         {log.disturbances}")
    print(f"Bounds   static gain {gain:.1%}, critical response {response:.1%}")
    print(f"Model    {outcome.model}")
    print(f"Verdict  {outcome.grade}: {outcome.reason}")
    print(outcome)


def counts(outcomes: list[Outcome]) -> dict[str, int]:
    enough = [each for each in outcomes if each.enough]
    return {
        "Logs": len(outcomes),
        "Good": sum(each.grade == "good" for each in outcomes),
        "Good, wrong": sum(each.good_but_wrong for each in outcomes),
        "Enough": len(enough),
        "and right": sum(each.right for each in enough),
        "and good": sum(each.right and each.grade == "good" for each in enough),
    }


def report(outcomes: list[Outcome]) -> bool:
    total = counts(outcomes)
    rows = {kind: counts([each for each in outcomes if each.kind == kind]) for kind in KINDS} | {"all": total}
    print(f"\n{'Kind':<10}" + "".join(f"{heading:>13}" for heading in total))
    for kind, row in rows.items():
        print(f"{kind:<10}" + "".join(f"{count:>13}" for count in row.values()))
    wrong, right = total["Good, wrong"] / total["Logs"], total["and right"] / max(total["Enough"], 1)
    print(f"Good with a wrong model: {wrong:.1%} (at most {MAX_GOOD_BUT_WRONG:.0%})")
    print(f"Right, of those that hold enough: {right:.1%} (at least {MIN_RIGHT:.0%})")
    met = wrong <= MAX_GOOD_BUT_WRONG and right >= MIN_RIGHT
    print(f"Targets: {'met' if met else 'MISSED'}")
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=0, help="the first log's seed")
    parser.add_argument("--count", type=int, default=200, help="the number of logs")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one log's truth, model and verdict")
    args = parser.parse_args()
    if min(args.count, args.jobs) < 1 or min(args.seed, args.show or 0) < 0:
        parser.error("--count and --jobs start at 1, and seeds at 0")
    if args.show is not None:
        show(args.show)
        return 0
    outcomes = []
    with local_processes(args.jobs) as pool:
        for outcome in pool.map(judge, range(args.seed, args.seed + args.count)):
            outcomes.append(outcome)
            if not outcome.right:
                print(outcome, flush=True)
    return 0 if report(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
