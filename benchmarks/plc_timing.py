"""PLC timing at a 10 ms scan, in real time over both protocols: a poor link, a limit trip and a killed host.

This process is the soft PLC, and keeps the truth. Each host is a process of its own. The busy one shares its
interpreter with a thread that never rests, and has a spinning process beside it for every core.
"""

import argparse
import asyncio
import contextlib
import multiprocessing
import os
import sys
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from drivers.open import open_driver
from hil_tuner.errors import Aborted
from hil_tuner.runner.plc.block_stop import stop_block
from hil_tuner.runner.sampling.plc_link import PlcLink
from hil_tuner.sites import parse_site
from simulators.faults import Fault, Kind
from tests.support import plc_timing as timing
from tests.support.plc_blocks import SCAN_S, open_port, soft_plc

JITTER = Fault(Kind.JITTER, size=0.05)
WATCHDOG_S = 2.0
SPAWN = multiprocessing.get_context("spawn")


def spin() -> None:
    while True:
        sum(range(100_000))


def host(table: dict, duration_s: float, busy: bool) -> tuple[np.ndarray, str]:
    """The record of a test with fixed relays, and why it was aborted, if it was."""

    async def test() -> tuple[np.ndarray, str]:
        site, cause = parse_site(table), ""
        async with open_port(site, open_driver) as port:
            if busy:
                threading.Thread(target=spin, daemon=True).start()
            link = PlcLink(site, port)
            await link.open()
            try:
                await timing.sample(link, port, duration_s)
            except Aborted as error:
                cause = str(error)
            await stop_block(site, port)
        return timing.rows(link.record()), cause

    return asyncio.run(test())


async def in_host(table: dict, duration_s: float, busy: bool) -> tuple[np.ndarray, str]:
    with contextlib.ExitStack() as stack:
        for _ in range((os.cpu_count() or 1) if busy else 0):
            spinner = SPAWN.Process(target=spin, daemon=True)
            spinner.start()
            stack.callback(spinner.kill)
        pool = stack.enter_context(ProcessPoolExecutor(1, SPAWN))
        return await asyncio.get_running_loop().run_in_executor(pool, host, table, duration_s, busy)


def resting_plc(*faults: Fault, noise: float = 0.0):
    return soft_plc(auto=False, faults=faults, blocks=timing.WatchedBlocks(noise, watchdog_s=WATCHDOG_S))


async def poor_link(protocol: str, duration_s: float) -> bool:
    records, wrong, causes = [], 0, ""
    for faults in ((), (JITTER,)):
        async with timing.served_over(protocol, resting_plc(*faults, noise=0.1)) as served:
            rows, cause = await in_host(served.site(protocol, timing="plc"), duration_s, busy=bool(faults))
            wrong, causes = wrong + timing.wrong_samples(rows, served.plc), causes + cause
        records.append(timing.from_first_move(rows))
    count = min(map(len, records))
    differing = int((records[0][:count] != records[1][:count]).any(axis=1).sum())
    print(
        f"{protocol:<10} jitter 0 to 50 ms, busy host: {wrong} samples lost, doubled or wrong; "
        f"{differing} of {count} differ from the record without jitter {causes}"
    )
    return not (wrong or differing or causes)


async def limit_trip(protocol: str) -> bool:
    async with timing.served_over(protocol, resting_plc(JITTER)) as served:
        test = asyncio.create_task(in_host(served.site(protocol, timing="plc"), 10.0, busy=True))
        await timing.first_move(served, test.done)
        served.plc.inject(Fault(Kind.LOAD, size=30.0))
        _, cause = await test
        scans = timing.scans_to_restore_after_crossing(served.plc)
    print(f"{protocol:<10} limit trip: outputs restored {scans} sample(s) after the crossing ({cause})")
    return scans <= 2 and "limits" in cause


async def killed_host(protocol: str, kills: int) -> bool:
    times_s = []
    for kill in range(kills):
        with tempfile.TemporaryDirectory() as folder:
            async with timing.served_over(protocol, resting_plc()) as served:
                killed = await timing.kill_in_mid_test(served, protocol, Path(folder), after_s=0.31 * kill)
                times_s.append((timing.restored_scan(served.plc) - killed) * SCAN_S)
    print(
        f"{protocol:<10} {kills} killed hosts: restored after {min(times_s):.2f} to {max(times_s):.2f} s, "
        f"with a watchdog of {WATCHDOG_S:g} s"
    )
    return max(times_s) <= WATCHDOG_S + SCAN_S + 1e-9


async def measure(protocols: list[str], duration_s: float, kills: int) -> bool:
    met = []
    for protocol in protocols:
        met += [
            await poor_link(protocol, duration_s),
            await limit_trip(protocol),
            await killed_host(protocol, kills),
        ]
    return all(met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20.0, help="the length of each record")
    parser.add_argument("--kills", type=int, default=3)
    parser.add_argument("--protocol", choices=["modbus-tcp", "opcua"], help="both by default")
    args = parser.parse_args()
    met = asyncio.run(
        measure([args.protocol] if args.protocol else ["modbus-tcp", "opcua"], args.seconds, args.kills)
    )
    print(f"Targets: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
