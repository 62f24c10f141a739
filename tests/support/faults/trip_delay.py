"""How soon a PV past its limit starts the restore."""

import asyncio
from random import Random

from tests.support.runner_rig import SCAN_S, play, soft_plc


def trip_delay_samples(seed):
    """From the first scan whose PV reads outside its limits to the restore's first write, in samples."""
    random = Random(seed)

    async def scenario(scene):
        run = await scene.testing()
        await asyncio.sleep(random.uniform(0, 0.5))
        await scene.reach(run, "relay test")
        scene.plc.loops[seed % 2].sensor.drifted += random.choice((-20, 20))
        crossed_s = scene.plc.time_s + SCAN_S
        run = await scene.ended(run)
        assert "pv_limits" in run.reason, run.reason
        rest_mv = _last_output(scene.plc.writes)
        back_s = next(w.time_s for w in scene.plc.writes if w.time_s >= crossed_s and w.value == rest_mv)
        # A write is stamped with the scan before it, so it came before the next.
        return (back_s + SCAN_S - crossed_s) / scene.site.sample_s

    return play(scenario, soft_plc(seed=seed))


def _last_output(writes):
    return next(write.value for write in reversed(writes) if write.name == "top.mv")
