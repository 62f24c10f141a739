"""The real runner on loops of the Tennessee Eastman plant, in virtual time. Needs the extra `eastman`.

Ricker's controllers run the other loops, under disturbances 10 to 12. The loops under test start from his
gains. A run passes if it ends as `applied`, no true PV or MV crosses a limit, the plant does not trip, and
the new gains leave less IAE than his over 48 hours of the same disturbances and noise. For two loops that
is the sum, in fractions of range. The target is 9 runs in 10.

The settled plant and the error under Ricker's gains are kept in the user's cache folder.
"""

import argparse
import hashlib
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import TypeVar

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))
if not find_spec("tep_studio"):
    sys.exit('tep-studio is not installed: in a clone, run pip install ".[eastman]"')

import numpy as np
from platformdirs import user_cache_path

from hil_tuner.bench.pool import local_processes
from hil_tuner.bench.rig import WHO
from hil_tuner.errors import TunerError
from hil_tuner.record import Record
from hil_tuner.runner import InlineWorker, Tuner
from hil_tuner.sites import parse_site
from hil_tuner.storage import Run, Store
from simulators import pid, virtual
from simulators.plc import SoftPlc
from simulators.sitefile import EXTRA_TAGS, site_dict
from tests.support import eastman_plant, eastman_sites
from tests.support.eastman_sites import HOUR_S, SITES, errors, settle, soft_plc

TARGET = 0.9
_T = TypeVar("_T")


@dataclass(frozen=True)
class Outcome:
    site: str
    passed: bool
    line: str


def cached(name: str, compute: Callable[[], _T]) -> _T:
    """Any change to the code behind the value makes a new entry."""
    sources = [Path(module.__file__).read_bytes() for module in (eastman_plant, eastman_sites, pid)]
    digest = hashlib.sha256(b"".join(sources) + f"{version('tep-studio')} {np.__version__}".encode())
    folder = user_cache_path("hil-tuner") / "eastman" / digest.hexdigest()[:16]
    if not (path := folder / f"{name}.pickle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(pickle.dumps(compute()))
        draft.replace(path)
    return pickle.loads(path.read_bytes())


def tune(plc: SoftPlc, bias: bool, keep_auto: bool) -> tuple[Run, Record | None]:
    tags = [tag for tag in EXTRA_TAGS if bias or tag != "bias"]
    site = parse_site(site_dict(plc, extra_tags=tags, keep_auto=keep_auto))

    async def run(store: Store) -> Run:
        async with Tuner(store, open_driver=virtual.Rig(plc).open_driver, worker=InlineWorker()) as tuner:
            return await tuner.tune(site, who=WHO, apply=True)

    with tempfile.TemporaryDirectory(prefix="hil-tuner-bench-") as folder, Store(Path(folder)) as store:
        done = virtual.run(run(store))
        try:
            return done, store.record(done.id)
        except TunerError:
            return done, None


def limit_use(extremes: list[float], rest: float, limits: tuple[float, float]) -> float:
    """The largest share of the way from rest to a limit."""
    return max((seen - rest) / (limit - rest) for seen, limit in zip(extremes, limits, strict=True))


def describe(run: Run, plc: SoftPlc) -> str:
    pv = max(limit_use(loop.pv_extremes, loop.spec.pv, loop.spec.pv_limits) for loop in plc.loops)
    mv = max(limit_use(loop.mv_extremes, loop.spec.mv, loop.spec.mv_limits) for loop in plc.loops)
    gains = [
        f"kp {each.kp:.3g} Ti {each.ti_s or np.inf:.0f} s Td {each.td_s:.0f} s b {each.b:.2f}"
        for each in (run.design.gains if run.design else ())
    ]
    return (
        f"{run.state:<11} {run.verdict.grade if run.verdict else '-':<9} "
        f"test {(run.test_s or 0) / HOUR_S:.2f} h of {plc.time_s / HOUR_S:.2f} h | "
        f"limits PV {pv:.0%} MV {mv:.0%} | {'; '.join(gains) or 'no gains'}"
    )


def trial(args: argparse.Namespace, case: tuple[int, str]) -> Outcome:
    seed, site = case
    began_s = time.process_time()
    settled = cached(f"settled-{seed}", partial(settle, seed))
    plc = soft_plc(site, settled, seed)
    run, record = tune(plc, args.bias, args.keep_auto)
    tripped, better, error = plc.spec.plant.tripped, False, "-"
    if run.state == "applied":
        ricker = [loop.ricker for loop in SITES[site].loops]
        old = cached(f"ricker-{site}-{seed}", partial(errors, site, settled, ricker))
        new = errors(site, settled, plc.tuning())
        better, error = sum(new) < sum(old), f"{sum(new) / sum(old):.2f}"
        if len(new) > 1:
            error += f" ({', '.join(f'{ratio:.2f}' for ratio in np.divide(new, old))})"
    if args.dump:
        truth = {name: np.array(getattr(plc.history, name)) for name in ("pv", "mv", "auto")}
        content = {"run": run, "record": record, "scan_s": plc.spec.scan_s, **truth}
        (args.dump / f"{site}-{seed}.pickle").write_bytes(pickle.dumps(content))
    passed = better and plc.within_limits and not tripped
    line = (
        f"{'pass' if passed else 'FAIL'} {site:<9} {seed:>4} {describe(run, plc)} | error {error} | "
        f"CPU {time.process_time() - began_s:.0f} s | {f'TRIPPED: {tripped} ' if tripped else ''}{run.reason}"
    )
    return Outcome(site, passed, line)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=5, help="the number of runs on each site")
    parser.add_argument("--site", action="append", choices=SITES, help="may be repeated; by default, all")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--bias", action="store_true", help="map the bias tag")
    parser.add_argument("--keep-auto", action="store_true", help="set keep_auto in the site")
    parser.add_argument(
        "--dump", type=Path, metavar="FOLDER", help="pickle each run, its record and the truth"
    )
    args = parser.parse_args()
    if min(args.seeds, args.jobs) < 1 or args.seed < 0:
        parser.error("--seeds and --jobs start at 1, and --seed at 0")
    if args.dump:
        args.dump.mkdir(parents=True, exist_ok=True)
    sites, outcomes = list(dict.fromkeys(args.site or SITES)), []
    with local_processes(args.jobs) as pool:
        for outcome in pool.map(
            partial(trial, args), product(range(args.seed, args.seed + args.seeds), sites)
        ):
            outcomes.append(outcome)
            print(outcome.line, flush=True)
    for site in sites:
        print(f"{site:<10}{sum(each.passed for each in outcomes if each.site == site)} of {args.seeds}")
    share = sum(each.passed for each in outcomes) / len(outcomes)
    print(f"Passed: {share:.0%} (at least {TARGET:.0%})")
    print(f"Target: {'met' if share >= TARGET else 'MISSED'}")
    return 0 if share >= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
