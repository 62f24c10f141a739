"""Reads a journal of database schema 1, which names the parts that a run touched but not its values."""

from hil_tuner.runner.safety import tracking
from hil_tuner.runner.safety.readback import OUTPUT_ROUNDING, SETPOINT_ROUNDING
from hil_tuner.runner.safety.roles import old_values
from hil_tuner.sites import Loop, Site
from hil_tuner.storage.journal import Claim, JournalEntry, LoopSnapshot


def claims_of(site: Site, entry: JournalEntry) -> list[dict[str, Claim]]:
    """The entry's own claims or, where it has none, everything that such a run could have written."""
    loops = zip(site.loops, entry.loops, strict=True)
    return [found.claims or _widest(site, entry, loop, found) for loop, found in loops]


def _widest(site: Site, entry: JournalEntry, loop: Loop, found: LoopSnapshot) -> dict[str, Claim]:
    new = found.new_tuning or {}
    claims = {role: Claim((old, new.get(role, old))) for role, old in old_values(loop, found).items()}
    safe = (loop.safe_mv,) if site.on_abort == "manual" and loop.safe_mv is not None else ()
    held = "output" in found.touched and not site.keep_auto
    if held or (entry.block and safe):
        closes_loop = found.auto or entry.stage == "apply"
        claims["auto"] = Claim((loop.mode_value(False), loop.mode_value(closes_loop)))
    # A test wrote any output within the limits. A write-back held the one in the journal.
    rest = (found.mv,) if held or not found.auto else ()
    band = loop.mv_limits if held and entry.stage == "test" else (found.mv, found.mv) if rest else None
    output = Claim((*rest, *safe), _wider(band, OUTPUT_ROUNDING * loop.mv_span))
    claims |= {loop.output_role: output, "mv": output}
    if found.bias is not None and "bias" in found.touched:
        room = loop.mv_limits[1] - loop.mv_limits[0]
        claims["bias"] = Claim((found.bias,), (found.bias - room, found.bias + room))
    slack = tracking.NOISE_MULTIPLE * found.noise
    copied = (found.pv - slack, found.pv + slack) if held else None
    planned = (found.sp, *(found.sp_band or ()))
    claims["sp"] = Claim(planned, _wider(found.sp_band or copied, SETPOINT_ROUNDING * loop.pv_span))
    return claims


def _wider(band: tuple[float, float] | None, rounding: float) -> tuple[float, float] | None:
    return band and (band[0] - rounding, band[1] + rounding)
