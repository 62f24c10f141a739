"""Small plants, so that a run is cheap, and the limits that their sites set."""

import functools
from dataclasses import replace

from simulators.loop_spec import LoopSpec
from simulators.plants.transfer import Transfer
from simulators.spec import make_spec

SCAN_S = 0.1
PV_LIMITS, MV_LIMITS = (40.0, 60.0), (30.0, 70.0)
SAFE_MV = 45.0
NOISE = 0.003

_MAIN = Transfer((1.2,), (5.0, 6.0, 1.0), 0.6)
_NONE = Transfer((0.0,), (1.0,))
_PATHS = {
    "one": ((_MAIN,),),
    "two": (
        (_MAIN, Transfer((0.25,), (5.0, 1.0), 1.0)),
        (Transfer((0.2,), (6.0, 1.0), 1.0), Transfer((1.0,), (4.0, 5.0, 1.0), 0.7)),
    ),
    "second": ((_MAIN, _NONE), (_NONE, _MAIN)),
}


@functools.cache
def plant(name, auto=True, scan_s=SCAN_S):
    paths = _PATHS[name]
    spec = make_spec(name, paths, SCAN_S, [LoopSpec(pv_limits=PV_LIMITS, mv_limits=MV_LIMITS)] * len(paths))
    loops = tuple(replace(loop, auto=auto, kp=0.75, ti_s=6.0) for loop in spec.loops)
    return replace(spec, loops=loops, scan_s=scan_s)
