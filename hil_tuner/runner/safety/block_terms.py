"""The limits under which the PLC's test block may run a session for a site."""

import numpy as np

from drivers.block.frames import Limits
from hil_tuner.sites import Site

_FAR = float(np.float32(1e30))
BYSTANDER = Limits(-_FAR, _FAR, -_FAR, _FAR)
"""For a channel that is not the site's. A session always begins at channel 0, and leaves this one alone."""


def limits_for(site: Site, channels: int) -> tuple[Limits, ...]:
    own = {
        channel: Limits(
            *_inward(*loop.pv_limits), *_inward(*loop.mv_limits), float(np.float32(loop.safe_mv or 0))
        )
        for channel, loop in zip(site.channels, site.loops, strict=True)
    }
    return tuple(own.get(channel, BYSTANDER) for channel in range(channels))


def may_go_safe(site: Site, channels: int) -> bool:
    """The block takes every channel of a session to its safe output, so all of them must be the site's."""
    return site.on_abort == "manual" and channels == len(site.loops)


def _inward(low: float, high: float) -> tuple[float, float]:
    """The limits in single precision, which must not widen them."""
    near_low, near_high = np.float32(low), np.float32(high)
    return (
        float(near_low if float(near_low) >= low else np.nextafter(near_low, near_high)),
        float(near_high if float(near_high) <= high else np.nextafter(near_high, near_low)),
    )
