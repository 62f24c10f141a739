"""With PLC timing, no output moves until the block's channels are proved to be the site's loops."""

from dataclasses import replace

import numpy as np
import pytest

from hil_tuner.design.spec import Compensators
from hil_tuner.errors import BadInput, Refused
from hil_tuner.model import NO_PATH, Path
from hil_tuner.runner.plc.compensators import active, words_for
from hil_tuner.sites import parse_site
from hil_tuner.storage import State
from simulators.block import Blocks
from simulators.plc import SoftPlc
from simulators.sitefile import site_dict
from tests.support.runner_rig import SCAN_S, TWO_LOOPS, plant, play
from tests.support.sites import changed


def two_loops(bottom_pv=50.0, noise=0.0):
    """Without noise and at one operating point, no reading tells them apart."""
    spec = plant(TWO_LOOPS)
    spec = replace(spec, loops=(spec.loops[0], replace(spec.loops[1], pv=bottom_pv)))
    return SoftPlc(spec, noise=noise, program=Blocks(SCAN_S))


TOP, BOTTOM = site_dict(two_loops())["loops"]


def tuned(plc, loops, changes=None, link=None):
    async def scenario(scene):
        run = await scene.tune()
        assert scene.is_as_found()
        return run, np.abs(np.array(scene.plc.history.mv) - 50).max(axis=0)

    return play(scenario, plc, {"timing": "plc", "loops": loops} | (changes or {}), link=link)


def with_tag(loop, role, other):
    return loop | {"tags": loop["tags"] | {role: other["tags"][role]}}


def fixed_set_points(driver):
    async def writable(name):
        return not name.endswith(".sp")

    driver.writable = writable
    return driver


@pytest.mark.parametrize(
    ("bottom_pv", "loops", "cause"),
    [
        (54.0, [BOTTOM], "the tag pv reads 54 where the block has 50"),
        (50.0, [BOTTOM], "the block did not see loops[0].tags.sp change"),
        (50.0, [BOTTOM, TOP], "loops[0].tags.sp is the set point of channel 1"),
        (50.0, [with_tag(TOP, "sp", BOTTOM)], "the block did not see loops[0].tags.sp change"),
        (50.0, [TOP | {"channel": 1}], "loops[0].tags.sp is the set point of channel 0"),
    ],
)
def test_a_miswired_site_is_refused_before_any_output_moves(bottom_pv, loops, cause):
    run, moved = tuned(two_loops(bottom_pv), loops)
    assert (run.state, cause in run.reason) == (State.REFUSED, True), run.reason
    assert moved.max() < 0.1


def test_a_set_point_that_cannot_be_moved_leaves_the_proof_to_the_readings():
    run, moved = tuned(two_loops(), [BOTTOM], link=fixed_set_points)
    assert (run.state, "both channels" in run.reason, moved.max()) == (State.REFUSED, True, 0)
    run, _ = tuned(two_loops(54.0), [TOP, BOTTOM], link=fixed_set_points)
    assert run.state is State.PROPOSED
    assert "cannot be moved" in run.warnings[0]


def test_an_output_tag_of_the_other_loop_stops_the_test_in_its_soft_start():
    run, moved = tuned(two_loops(), [with_tag(TOP, "mv", BOTTOM)])
    assert (run.state, "the tag mv reads" in run.reason) == (State.ABORTED, True), run.reason
    assert moved.max() < 2


def test_loops_may_be_listed_in_the_other_order():
    async def scenario(scene):
        run = await scene.tune()
        record, history = scene.store.record(run.id), np.float32(scene.plc.history.mv)
        assert run.state is State.PROPOSED, run.reason
        assert [record.mv[:, 0].max(), record.mv[:, 1].max()] == [history[:, 1].max(), history[:, 0].max()]

    play(
        scenario,
        two_loops(noise=0.01),
        {"timing": "plc", "loops": [BOTTOM | {"channel": 1}, TOP | {"channel": 0}]},
    )


def test_a_decoupler_follows_its_loops_to_their_channels():
    one, cross = Path(num=(1.0,), den=(1.0,)), Path(num=(0.5,), den=(1.0,))
    table = site_dict(two_loops())
    plain = parse_site(table)
    swapped = parse_site(table | {"loops": [BOTTOM | {"channel": 1}, TOP | {"channel": 0}]})
    design = Compensators(decoupler=((one, cross), (NO_PATH, one)))
    assert active(swapped, words_for(swapped, design)) == design
    assert active(plain, words_for(swapped, design)).decoupler == ((one, NO_PATH), (cross, one))
    with pytest.raises(Refused, match="channel 1 alone"):
        words_for(parse_site(table | {"loops": [BOTTOM | {"channel": 1}]}), Compensators(decoupler=((one,),)))


@pytest.mark.parametrize("channel", [0, 2, -1, True, 1.0, "1"])
def test_a_channel_is_0_or_1_and_serves_one_loop(channel):
    with pytest.raises(BadInput, match=r"loops\[1\]\.channel"):
        parse_site(changed(site_dict(two_loops()), {"loops.1.channel": channel}))
