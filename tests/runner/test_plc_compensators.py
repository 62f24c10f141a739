import asyncio

import numpy as np
import pytest

from drivers.base import LinkError
from drivers.block.settings import COMPENSATOR_COMMAND
from drivers.block.words import BlockError
from hil_tuner import methods
from hil_tuner.design.response import respond
from hil_tuner.design.spec import Compensators, Spec
from hil_tuner.errors import Refused
from hil_tuner.model import NO_PATH, Model, Path
from hil_tuner.runner.plc import compensators as plc_compensators
from hil_tuner.runner.plc.compensators import active, words_for
from hil_tuner.sites import parse_site
from simulators import virtual
from simulators.block import Blocks
from simulators.faults import Fault, Kind
from simulators.sitefile import site_dict
from tests.support.plc_blocks import SCAN_S, open_port, soft_plc

ONE = Path(num=(1.0,), den=(1.0,))
LAG = Path(num=(0.0, 1.0), den=(1.0, 1.0), delay_s=0.25)
CROSS = Compensators(
    decoupler=((ONE, Path(num=(-0.5, 2.0), den=(1.0, 3.0, 4.0), delay_s=1.5)), (NO_PATH, LAG)),
    setpoint_feedforward=(LAG, NO_PATH),
)


def site_of(name="niederlinski", **options):
    return parse_site(site_dict(soft_plc(name, blocks=Blocks(SCAN_S, **options))))


def on_plc(scenario, plc=None, **block):
    rig = virtual.Rig(plc or soft_plc(blocks=Blocks(SCAN_S)))

    async def opened():
        table = rig.site()
        site = parse_site(table | {"block": table["block"] | block})
        async with open_port(site, rig.open_driver) as port:
            return await scenario(site, port, rig)

    return virtual.run(opened())


def test_a_set_reads_back_as_it_was_designed():
    assert active(site_of(), words_for(site_of(), CROSS)) == CROSS
    alone = Compensators(decoupler=((ONE,),), reference=(LAG,), load_feedforward=(LAG,))
    site = site_of("batch-43")
    assert active(site, words_for(site, alone)) == alone


def test_a_plain_design_has_the_set_that_switches_the_blocks_off():
    words = words_for(site_of(), None)
    assert words is not None
    assert active(site_of(), words) is None


def test_a_plc_without_the_blocks_refuses_only_a_design_that_needs_them():
    site = site_of(compensators=False)
    assert words_for(site, None) is None
    with pytest.raises(Refused, match="needs the decoupler and feedforward blocks"):
        words_for(site, CROSS)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (
            {"setpoint_feedforward": (ONE, Path(num=(1.0,), den=(1.0, -1.0)))},
            r"feedforward\[1\]: is not stable",
        ),
        ({"load_feedforward": (Path(num=(1.0,), den=(1.0, 0.0)), ONE)}, "is not stable"),
        ({"load_feedforward": (Path(num=(1.0,), den=tuple(np.poly([-1] * 7))), ONE)}, "has order 7"),
        ({"load_feedforward": (Path(num=(1e40,), den=(1.0,)), ONE)}, "single precision"),
        ({"load_feedforward": (Path(num=(1.0,), den=(1e40, 1.0)), ONE)}, "single precision"),
        ({"reference": (ONE, Path(num=(1.01,), den=(1.0,)))}, "static gain of 1.01"),
        ({"reference": (ONE,)}, "is for 1 loops"),
        ({"decoupler": ((ONE,),)}, "is for 1 loops"),
    ],
)
def test_what_the_block_cannot_run_is_refused(change, problem):
    with pytest.raises(Refused, match=problem):
        words_for(site_of(), CROSS.model_copy(update=change))


def test_a_write_is_read_back_and_the_snapshot_undoes_it():
    async def scenario(site, port, rig):
        snapshot, words = await plc_compensators.read(site, port), words_for(site, CROSS)
        assert snapshot == words_for(site, None)
        await plc_compensators.write(site, port, words)
        assert await plc_compensators.read(site, port) == words
        assert rig.plc.program.compensator.engaged
        await plc_compensators.write(site, port, snapshot)
        assert await plc_compensators.read(site, port) == snapshot
        assert not rig.plc.program.compensator.engaged

    on_plc(scenario)


def test_a_write_that_arrives_after_its_rollback_is_ignored():
    async def scenario(site, port, rig):
        snapshot, write_words = await plc_compensators.read(site, port), port.write_words
        held_up = []

        async def hold_up(*request):
            held_up.append(request)
            raise LinkError("no answer")

        port.write_words = hold_up
        with pytest.raises(LinkError):
            await plc_compensators.write(site, port, words_for(site, CROSS))
        port.write_words = write_words
        await plc_compensators.write(site, port, snapshot)
        await write_words(*held_up[0])
        await asyncio.sleep(3 * SCAN_S)
        assert await plc_compensators.read(site, port) == snapshot

    on_plc(scenario)


@pytest.mark.parametrize("trouble", ["stored wrongly", "stopped"])
def test_a_set_that_is_not_taken_is_an_error_and_leaves_the_old(trouble):
    async def scenario(site, port, rig):
        async def garble(area, offset, words):
            await port.driver.write_words(area, offset, [*words[:9], words[9] ^ 4, *words[10:]])

        if trouble == "stopped":
            rig.plc.inject(Fault(Kind.PLC_STOP))
        else:
            port.write_words = garble
        with pytest.raises(LinkError, match="did not take"):
            await plc_compensators.write(site, port, words_for(site, CROSS))
        assert active(site, await plc_compensators.read(site, port)) is None

    on_plc(scenario)


def test_nothing_is_written_to_an_area_without_the_mark():
    async def scenario(site, port, rig):
        rig.plc.inject(Fault(Kind.PLC_STOP))
        rig.plc.program.words[COMPENSATOR_COMMAND][-1] = 0
        with pytest.raises(BlockError, match="compensator_command: the block's mark"):
            await plc_compensators.write(site, port, words_for(site, CROSS))
        assert port.writes == []

    on_plc(scenario)


def test_a_decoupled_design_behaves_in_the_plc_as_predicted():
    plc = soft_plc("polymer-reactor", time_scale=1 / 3600, blocks=Blocks(SCAN_S))
    model = Model.model_validate(plc.spec.linear())
    design = methods.design("decoupled", model, Spec())

    async def scenario(site, port, rig):
        for loop, gains in zip(rig.plc.loops, design.gains, strict=True):
            loop.values.update(
                gain=gains.kp, integral=gains.ti_s, derivative=gains.td_s, setpoint_weight=gains.b
            )
        await plc_compensators.write(site, port, words_for(site, design.compensators))

    on_plc(scenario, plc)
    plc.write("top.sp", plc.read("top.sp") + 1)
    plc.run_until(plc.time_s + 800 * SCAN_S)
    measured = (np.array(plc.history.pv[-800:]) - plc.history.pv[0]).T
    steps = [[1.0] * 800, [0.0] * 800]
    predicted = respond(model, design.gains, SCAN_S, steps, compensators=design.compensators).pv
    np.testing.assert_allclose(measured, predicted, atol=0.01)
    assert np.abs(measured[1]).max() < 0.002
