"""Proves that the channels of the PLC's test block are the loops that the site's tags describe.

The block logs each channel's PV and output, which must be what the tags show. It does not log the set
points, but it ends a session when one changes, and names the channel. So each set point is moved by a hair
and put back. That also tells two loops apart that stand at the same values.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence

from drivers.base import TagError
from drivers.block.frames import Entry, State
from hil_tuner.errors import Aborted, Refused
from hil_tuner.experiments.base import Sample
from hil_tuner.runner.plc.access import Access
from hil_tuner.runner.plc.block_stop import stop_block
from hil_tuner.runner.plc.steps import carry_out, pause
from hil_tuner.runner.safety.block_terms import may_go_safe
from hil_tuner.runner.safety.delays import Delays
from hil_tuner.runner.safety.readings import LoopPoll, Poll, same
from hil_tuner.runner.safety.transfer import put
from hil_tuner.runner.sampling.plc_link import PlcLink
from hil_tuner.sites import Loop, Site, tag_name

COMPARED_POLLS = 3
AGREEMENT = 0.01
"""Of a signal's range: the tag and the block may round it differently."""
NUDGE_SHARE = 0.001
"""Of the width of `pv_limits`."""
HINT = "Set `channel` to this loop's index in the block's Loops, and check its tags"


def _differences(loop: Loop, poll: LoopPoll, pvs: Sequence[float], mvs: Sequence[float]) -> Iterator[str]:
    """A tag may be from a scan between two samples, so it may lie as far outside them as they spread."""
    for role, logged, span in (("pv", pvs, loop.pv_span), ("mv", mvs, loop.mv_span)):
        shown, slack = poll.values[role], AGREEMENT * span + max(logged) - min(logged)
        if not min(logged) - slack <= shown <= max(logged) + slack:
            yield f"the tag {role} reads {shown:.5g} where the block has {logged[-1]:.5g}"


def _miswired(site: Site, index: int, how: str) -> str:
    name, channel = site.loops[index].name, site.channels[index]
    return f"loops[{index}].channel: loop {name!r} is not channel {channel} of the test block: {how}. {HINT}"


class WiringWatch:
    """Holds the tags against the block's log all through a test, in which the loops come to differ."""

    def __init__(self, site: Site, delays: Delays) -> None:
        self._site, self._lag_s = site, delays.lag_s
        self._logged: deque[Sample] = deque(maxlen=COMPARED_POLLS + math.ceil(delays.lag_s / site.sample_s))
        self._apart_s: list[list[float]] = [[] for _ in site.loops]

    def check(self, poll: Poll, samples: Sequence[Sample]) -> None:
        logged = [*self._logged, *samples]
        self._logged.extend(samples)
        for index, (loop, apart_s) in enumerate(zip(self._site.loops, self._apart_s, strict=True)):
            pvs, mvs = [each.pv[index] for each in logged], [each.mv[index] for each in logged]
            how = next(_differences(loop, poll.loops[index], pvs, mvs), None)
            apart_s[:] = [*apart_s, poll.span.start_s] if how else []
            if how and len(apart_s) >= COMPARED_POLLS and apart_s[-1] - apart_s[0] > self._lag_s:
                raise Aborted(_miswired(self._site, index, how))


async def prove_wiring(plc: Access) -> list[str]:
    """Raises `Refused`, with no output moved and the block's session over. Returns warnings."""
    site, warnings = plc.site, []
    for index, loop in enumerate(site.loops):
        link = await _compared(plc, index)
        if not await _answers_set_point(plc, link, index):
            await _rule_out_other_channel(plc, index)
            warnings.append(
                f"The set point of loop {loop.name!r} cannot be moved, so only its PV and output show that "
                f"it is channel {site.channels[index]} of the PLC's test block."
            )
    if site.on_abort == "manual" and not may_go_safe(site, site.session_channels):
        warnings.append(
            "The PLC's test block cannot take channel 1 alone to safe_mv. The host does that, so after a "
            "lost link or a kill the loop runs as it was found."
        )
    return warnings


async def _observed(plc: Access, link: PlcLink) -> tuple[list[Poll], list[Entry]]:
    await link.open()
    polls, entries = [], []
    for _ in range(COMPARED_POLLS + 1):
        await link.samples()
        entries += link.last_entries
        polls.append(await plc.poll())
    return polls[:-1], entries


def _difference(
    site: Site, index: int, channel: int, polls: Sequence[Poll], entries: Sequence[Entry]
) -> str | None:
    """None if any of the polls agrees, since one may hold a spike."""
    pvs, mvs = [entry.pv[channel] for entry in entries], [entry.mv[channel] for entry in entries]
    found = [next(_differences(site.loops[index], poll.loops[index], pvs, mvs), None) for poll in polls]
    return found[-1] if all(found) else None


async def _refuse(plc: Access, index: int, how: str) -> None:
    await stop_block(plc.site, plc)
    raise Refused(_miswired(plc.site, index, how))


async def _compared(plc: Access, index: int) -> PlcLink:
    """An open session, in which every loop's PV and output have agreed with its tags."""
    site, link = plc.site, PlcLink(plc.site, plc)
    polls, entries = await _observed(plc, link)
    for each in range(index, len(site.loops)):
        if how := _difference(site, each, site.channels[each], polls, entries):
            await _refuse(plc, each, how)
    return link


def _nudged(plc: Access, index: int) -> float | None:
    """The nearest set point towards the middle of the limits that the tag holds, a hair or more away."""
    sp, (low, high) = plc.ledger.loops[index].found.sp, plc.site.loops[index].pv_limits
    step = math.copysign(NUDGE_SHARE * (high - low), (low + high) / 2 - sp)
    while same(nudged := plc.stored((index, "sp"), sp + step), sp) and abs(step) < high - low:
        step *= 2
    return nudged if low <= nudged <= high else None


async def _answers_set_point(plc: Access, link: PlcLink, index: int) -> bool:
    """Ends the session. False if the set point cannot be moved."""
    key, own = (index, "sp"), plc.ledger.loops[index]
    sp, tag, nudged = own.found.sp, own.tags["sp"], _nudged(plc, index)
    stayed = False
    if nudged is not None and await plc.writable(key) is not False:
        own.change(sp_band=(min(sp, nudged), max(sp, nudged)))
        plc.ledger.plan([(key, nudged)])
        await plc.journal.flush()
        await plc.poll()
        try:
            await plc.write({key: nudged})
        except TagError:
            tag.release()
        await _await_end(plc, link, index)
        stayed = not same(tag.reading, sp)
    await stop_block(plc.site, plc)
    if "setpoint" in own.found.touched:
        await carry_out(plc, lambda now: put(key, now.loops[index].tags["sp"], sp))
    if link.ended and link.ended.state_loop != plc.site.channels[index]:
        await _refuse(plc, index, f"{tag_name(*key)} is the set point of channel {link.ended.state_loop}")
    if stayed and not link.ended:
        await _refuse(plc, index, f"the block did not see {tag_name(*key)} change")
    return link.ended is not None


async def _await_end(plc: Access, link: PlcLink, index: int) -> None:
    """Until the block has seen a set point change, or has had the time to."""
    tag, end_s = plc.ledger.loops[index].tags["sp"], math.inf
    try:
        while plc.now() < end_s:
            await link.samples()
            await plc.poll()
            if end_s == math.inf and ((now := tag.read()).sent is None or now.overdue):
                end_s = plc.now() + plc.delays.watch_s
    except Aborted:
        if not link.ended or link.ended.state is not State.SET_POINT:
            raise
    await pause(plc)


async def _rule_out_other_channel(plc: Access, index: int) -> None:
    site = plc.site
    polls, entries = await _observed(plc, PlcLink(site, plc, both_channels=True))
    await stop_block(site, plc)
    if not _difference(site, index, 1 - site.channels[index], polls, entries):
        raise Refused(
            f"loops[{index}].channel: both channels of the PLC's test block show the PV and output of loop "
            f"{site.loops[index].name!r}, and its set point cannot be moved to tell them apart. Let the "
            'tuner write that set point, or use timing = "host"'
        )
