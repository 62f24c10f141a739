"""Between the tuner's values and the test block's."""

import math

from drivers.block import BlockSettings, client
from drivers.block.frames import BIT_UNITS, Header, Relay, State, Terms
from drivers.block.words import COUNT_WRAP, LARGEST_REAL
from hil_tuner.errors import Aborted
from hil_tuner.experiments.base import Drive
from hil_tuner.runner.safety.block_terms import limits_for, may_go_safe
from hil_tuner.sites import Site


def terms_for(site: Site, settings: BlockSettings, header: Header, channels: int) -> Terms:
    return Terms(
        limits=limits_for(site, channels),
        scans_per_sample=client.scans_per_sample(header, site.sample_s),
        watchdog_scans=client.watchdog_scans(header, settings),
        to_manual=may_go_safe(site, channels),
    )


def relay_for(drive: Drive, sample_s: float) -> Relay:
    reals = drive.high, drive.low, drive.level, drive.hysteresis, drive.inner_q
    if not all(abs(value) < LARGEST_REAL for value in (*reals, drive.bit_s)):
        raise Aborted(f"the experiment asked for what no output can do: {drive}")
    # Rounded down: a bit that ends on a sample must not last until the next.
    bit_length = math.floor(drive.bit_s / sample_s * BIT_UNITS + 1e-3)
    if not 0 <= bit_length < COUNT_WRAP:
        raise Aborted(f"sample_s: too short for the block to time a bit of {drive.bit_s:g} s")
    return Relay(drive.mode.value, drive.direction < 0, *reals, bit_length)


def end_cause(site: Site, settings: BlockSettings, header: Header) -> str:
    """Why the block ended a test."""
    if State.PV_LIMIT <= header.state <= State.OUTPUT and header.state_loop not in site.channels:
        what = header.state.name.lower().replace("_", " ")
        return f"the PLC's test block was stopped by channel {header.state_loop}, outside this site: {what}"
    loop = dict(zip(site.channels, site.loops, strict=True)).get(header.state_loop, site.loops[0])
    low, high = loop.pv_limits
    return {
        State.HOST: "another host stopped the PLC's test block",
        State.WATCHDOG: f"the link was lost: the PLC's watchdog ran out after {settings.watchdog_s:g} s",
        State.PV_LIMIT: f"{loop.name}: the PV left its limits [{low:g}, {high:g}]",
        State.BAD_VALUE: f"{loop.name}: the PV has bad quality, or it or the output is not a number (NaN)",
        State.MODE: f"{loop.name}: an operator changed the mode",
        State.SET_POINT: f"{loop.name}: an operator changed the set point",
        State.OUTPUT: f"{loop.name}: an operator changed the output",
        State.INTERLOCK: "the interlock does not permit a test",
        State.RESTART: "the PLC restarted during the test",
    }.get(header.state, "the PLC's test block refused the limits or the relay settings")
