import asyncio

import numpy as np
import pytest

from drivers.base import LinkError
from drivers.block.frames import State
from hil_tuner.errors import Aborted, Refused
from hil_tuner.experiments.base import Drive, Mode
from hil_tuner.runner.plc.block_stop import stop_block
from hil_tuner.runner.sampling.plc_link import PlcLink
from hil_tuner.runner.sampling.plc_terms import relay_for
from hil_tuner.sites import parse_site
from simulators import virtual
from simulators.block import Blocks
from simulators.faults import Fault, Kind
from tests.support import plc_timing as timing
from tests.support.plc_blocks import SCAN_S, Hand, open_port, soft_plc
from tests.support.plc_timing import RELAYS, WatchedBlocks, sample


class Bench:
    def __init__(self, protocol="modbus-tcp", *, faults=(), blocks=None, auto=True, noise=0.01, **keys):
        self.rig = virtual.Rig(
            soft_plc(noise=noise, faults=faults, auto=auto, blocks=blocks or WatchedBlocks())
        )
        self.table = self.rig.site(protocol, timing="plc", **keys)

    @property
    def state(self):
        return Hand(self.rig.plc).header.state

    def run(self, scenario):
        async def opened():
            self.site = parse_site(self.table)
            async with open_port(self.site, self.rig.open_driver) as self.port:
                self.link = PlcLink(self.site, self.port)
                return await scenario(self)

        return virtual.run(opened())

    async def test(self, duration_s=4.0, drives=RELAYS):
        await self.link.open()
        return await sample(self.link, self.port, duration_s, drives)


def assert_true_to_the_scan(record, plc, scans_per_sample=1):
    assert timing.wrong_samples(timing.rows(record), plc, scans_per_sample) == 0
    np.testing.assert_allclose(record.time_s, np.arange(len(record.mv)) * scans_per_sample * SCAN_S)


@pytest.mark.parametrize("protocol", ["modbus-tcp", "opcua"])
@pytest.mark.parametrize(
    "fault",
    [
        Fault(Kind.JITTER, size=0.05),
        Fault(Kind.DELAY, size=0.06),
        Fault(Kind.LINK_LOSS, 1.0, 0.2),
        Fault(Kind.DROPPED_REPLY, 1.0, rate=0.01),
        Fault(Kind.LATE_REQUEST, 1.0, size=0.4, rate=0.01),
    ],
    ids=lambda fault: fault.kind,
)
def test_no_sample_is_lost_or_doubled_on_a_poor_link(protocol, fault):
    bench = Bench(protocol, faults=[fault])
    bench.table["connection"]["timeout_s"] = 0.3
    samples = bench.run(Bench.test)
    record = bench.link.record()
    assert [sample.mv for sample in samples] == list(map(tuple, record.mv))
    assert_true_to_the_scan(record, bench.rig.plc)
    assert (bench.link.timing().samples, bench.link.timing().missed) == (len(samples), 0)


def test_jitter_and_a_host_that_stalls_leave_the_record_as_it_was():
    async def stalling(bench):
        await bench.link.open()
        for until_s in (1.0, 3.0, 5.0):
            await sample(bench.link, bench.port, until_s)
            await asyncio.sleep(1.0)

    def record(scenario, *faults):
        bench = Bench(faults=faults, auto=False, noise=0.0, blocks=WatchedBlocks(noise=0.1))
        bench.run(scenario)
        return timing.from_first_move(timing.rows(bench.link.record()))[:400]

    calm = record(lambda bench: bench.test(5.0))
    assert np.array_equal(record(stalling, Fault(Kind.JITTER, size=0.05)), calm)
    assert len(calm) == 400
    assert np.count_nonzero(np.diff(calm[:, 0])) > 5


def test_a_limit_trip_does_not_wait_for_the_link():
    faults = [Fault(Kind.LOAD, 1.0, size=30.0), Fault(Kind.LINK_LOSS, 1.0, 1.5)]
    bench = Bench(faults=faults, auto=False, noise=0.0)
    with pytest.raises(Aborted, match="left its limits"):
        bench.run(Bench.test)
    assert timing.scans_to_restore_after_crossing(bench.rig.plc) == 1


def test_a_sample_time_longer_than_the_watchdog_keeps_the_heartbeat_going():
    bench = Bench(sample_s=0.5, max_test_s=100.0, blocks=WatchedBlocks(watchdog_s=0.1))
    bench.run(lambda bench: bench.test(3.0, (Drive(Mode.RELAY, 51.0, 49.0, 50.0),) * 2))
    assert_true_to_the_scan(bench.link.record(), bench.rig.plc, 50)
    assert bench.link.record().sample_s == bench.link.timing().scan_s == SCAN_S


def test_unchanged_drives_cost_only_the_heartbeat():
    bench = Bench()
    bench.run(Bench.test)
    assert len(bench.port.writes) <= 2 + 4.0 / 0.25


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (Fault(Kind.LOAD, 1.0, loop=1, size=40.0), r"bottom: the PV left its limits \[40, 60\]"),
        (Fault(Kind.NAN, 1.0, loop=1), "bottom: .*NaN"),
        (Fault(Kind.STALE, 1.0), "top: the PV has bad quality"),
        (Fault(Kind.OPERATOR_MODE, 1.0, loop=1), "bottom: an operator changed the mode"),
        (Fault(Kind.OPERATOR_SETPOINT, 1.0), "top: an operator changed the set point"),
        (Fault(Kind.INTERLOCK, 1.0), "interlock"),
        (Fault(Kind.LINK_LOSS, 1.0, 3.0), "watchdog ran out after 2 s"),
        (Fault(Kind.RESTART, 1.0, 0.5), "restarted"),
        (Fault(Kind.PLC_STOP, 1.0), "stopped"),
        (Fault(Kind.DELAY, 1.0, size=0.3), "overran"),
    ],
)
def test_each_fault_is_named(fault, cause):
    with pytest.raises(Aborted, match=cause):
        Bench(faults=[fault]).run(lambda bench: bench.test(20.0))


@pytest.mark.parametrize("claimed_s", [0.005, 0.02])
def test_a_wrong_cycle_time_is_found(claimed_s):
    with pytest.raises(Aborted, match="CycleS"):
        Bench(sample_s=0.02, blocks=Blocks(claimed_s)).run(lambda bench: bench.test(20.0))


@pytest.mark.parametrize("area", ["command", "status"])
def test_nothing_is_written_to_a_wrong_address(area):
    bench = Bench()
    del bench.table["block"]["compensator_command"], bench.table["block"]["compensator_status"]
    bench.table["block"][area] |= {"address": 2000 if area == "command" else 1001}
    with pytest.raises(Refused, match=f"block.{area}: the block's mark"):
        bench.run(Bench.test)
    bench.run(lambda bench: stop_block(bench.site, bench.port))
    assert bench.port.writes == []
    assert not any(bench.rig.plc.program.words["block.compensator_command"][:-1])


def test_a_stopped_plc_is_refused():
    with pytest.raises(Refused, match="run mode"):
        Bench(faults=[Fault(Kind.PLC_STOP, SCAN_S)]).run(Bench.test)


def test_a_second_host_is_refused_while_the_first_lives_and_admitted_after_its_death():
    async def scenario(bench):
        first = asyncio.create_task(bench.test(60.0))
        await asyncio.sleep(0.5)
        with pytest.raises(Refused, match="another host"):
            await PlcLink(bench.site, bench.port).open()
        assert not first.done()
        first.cancel()
        second = PlcLink(bench.site, bench.port)
        await second.open()
        return await second.samples()

    assert Bench().run(scenario)[0].time_s == 0


@pytest.mark.parametrize(("on_abort", "mv"), [("previous", 50), ("manual", 45)])
def test_a_dead_host_leaves_the_loops_as_the_site_asks(on_abort, mv):
    async def scenario(bench):
        await bench.test(1.0)
        await asyncio.sleep(2.0 + SCAN_S)
        return bench.rig.plc.history

    bench = Bench(on_abort=on_abort, auto=on_abort == "manual")
    for loop in bench.table["loops"]:
        loop["safe_mv"] = 45.0
    history = bench.run(scenario)
    assert (history.auto[-1], history.mv[-1]) == ([False] * 2, [mv] * 2)
    last_scan = bench.rig.plc.program.last_heartbeat + 199
    assert history.mv[last_scan] != history.mv[last_scan + 1] == [mv] * 2


def test_a_new_process_can_stop_the_block_at_once_and_twice():
    async def scenario(bench):
        await bench.test(1.0)
        began_s = bench.port.now()
        await stop_block(bench.site, bench.port)
        await stop_block(bench.site, bench.port)
        return bench.port.now() - began_s

    bench = Bench(auto=False)
    assert bench.run(scenario) < 2 * SCAN_S
    assert (bench.state, bench.rig.plc.history.mv[-1]) == (State.HOST, [50, 50])


def test_a_stop_that_the_plc_cannot_confirm_is_an_error_and_acts_on_its_next_scan():
    async def scenario(bench):
        await bench.test(1.0)
        bench.rig.plc.inject(Fault(Kind.PLC_STOP, for_s=3.0))
        with pytest.raises(LinkError, match="run mode"):
            await stop_block(bench.site, bench.port)
        await asyncio.sleep(1.0 + 2 * SCAN_S)
        return bench.state

    assert Bench().run(scenario) is State.HOST


def test_limits_are_not_widened_by_single_precision():
    bench = Bench()
    for loop in bench.table["loops"]:
        loop["mv_limits"] = [48.1, 50.9]
    bench.run(Bench.test)
    low, high = bench.rig.plc.loops[0].mv_extremes
    assert 48.1 <= low < 48.1001
    assert 50.8999 < high <= 50.9


@pytest.mark.parametrize("drive", [Drive(Mode.RELAY, high=float("nan")), Drive(Mode.SEQUENCE, bit_s=200.0)])
def test_a_drive_that_the_block_cannot_hold_is_never_sent(drive):
    with pytest.raises(Aborted):
        relay_for(drive, SCAN_S)
