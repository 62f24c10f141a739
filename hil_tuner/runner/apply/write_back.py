"""Applies a proposal: waits for calm, writes the gains without a bump, and verifies them."""

import contextlib
import math
from collections.abc import Sequence
from datetime import UTC, datetime

from hil_tuner.errors import Aborted, Refused
from hil_tuner.runner.apply.checks import TOUCHED, Change, check_kick
from hil_tuner.runner.apply.step_judge import SETTINGS_HINT, Promise
from hil_tuner.runner.apply.step_plan import Point, Prediction, predict, step_sizes
from hil_tuner.runner.apply.verification import Verifier
from hil_tuner.runner.jobs.failures import Mismatch
from hil_tuner.runner.jobs.worker import Worker
from hil_tuner.runner.lifecycle import Outcome, advance
from hil_tuner.runner.plc.access import Access
from hil_tuner.runner.plc.snapshot import check_room
from hil_tuner.runner.plc.steps import carry_out
from hil_tuner.runner.proposal.appraisal import old_design
from hil_tuner.runner.restore.takeover import Takeover
from hil_tuner.runner.safety.readings import Readings
from hil_tuner.runner.safety.transfer import Goal, Step, next_step
from hil_tuner.sites import tag_name

CALM_RESIDENCES, CALM_HOLDS = 5, 3
"""How long the old gains are given to settle what the test has left."""
CALM_STEPS = 0.6
CALM_SHARE, CALM_IN_AUTO = 0.12, 0.05
"""Of the width of `pv_limits`: a PV this near its set point has settled. In auto, new gains would kick."""


async def apply(takeover: Takeover, worker: Worker, change: Change) -> None:
    job, plc = takeover.job, takeover.plc
    job.report("planning the verification")
    prediction = await job.unless_stopped(worker.compute(predict, plc.site, change.model, change.design))
    async with takeover.restoring_on_failure():
        await check_room(plc)
        verifier = Verifier(takeover, worker, prediction)
        points, steps = await _plan(takeover, verifier, prediction, change)
        takeover.expect_moves()
        await plc.journal.flush()
        verifier.arm(points)
        job.report("writing the gains", 0.2)
        await _transfer(plc, verifier, [(True, point.pv) for point in points])
        verification = await verifier.verify(_promise(plc, change, prediction), points, steps)
        job.update(verification=verification)
        if not verification.passed:
            raise Mismatch(f"verification failed: {verification.reason}")
        await _transfer(plc, verifier, [(own.found.auto, own.found.sp) for own in plc.ledger.loops])
        await _commit(takeover, verification.reason)


def _promise(plc: Access, change: Change, prediction: Prediction) -> Promise:
    run, site = change.run, plc.site
    peak = max(run.spec.ms, *((run.measures.ms, run.measures.mt) if run.measures else ()))
    # Gains that are applied by an override were not promised to be better.
    old = None if run.clearance == "override" else old_design(site, run)
    return Promise(run.loops, change.model, change.design, old, run.spec.ms, peak, prediction.hold_s)


async def _transfer(plc: Access, verifier: Verifier, ends: Sequence[tuple[bool, float]]) -> None:
    """Bring the loops to the new gains, each in auto or in manual, and at a set point."""
    ledger = plc.ledger

    def towards_ends(now: Readings) -> Step:
        goals = [
            Goal(
                own.loop.mode_value(auto),
                own.found.mv,
                sp,
                tuning=own.found.tuning | (own.found.new_tuning or {}),
                tracks=bool(own.tracking.tracks),
            )
            for own, (auto, sp) in zip(ledger.loops, ends, strict=True)
        ]
        entry = ledger.entry
        if now.compensator_words not in (entry.compensator_words, entry.new_compensator_words):
            raise Aborted("somebody else has changed the parameters of the decoupler and feedforward blocks")
        return next_step(plc.site, goals, entry.new_compensator_words, now)

    try:
        step, _ = await carry_out(plc, towards_ends, verifier.wait)
    except Mismatch as error:
        if ledger.jump:
            raise Mismatch(
                f"verification failed: {error}. If the PID block is bumpless, {SETTINGS_HINT}"
            ) from None
        raise
    if step.troubles:
        raise Mismatch("; ".join(step.troubles))


async def _commit(takeover: Takeover, reason: str) -> None:
    """The new gains stand only once the disk says so: otherwise a recovery would take them back unasked."""
    job = takeover.job
    job.stop.check()
    takeover.state_standing()
    applied = {"reason": reason, "applied_by": job.who, "applied_at": datetime.now(UTC)}
    await job.come_to_rest(advance(job.run, Outcome.GAINS_VERIFIED, **applied))


async def _plan(
    takeover: Takeover, verifier: Verifier, prediction: Prediction, change: Change
) -> tuple[list[Point], list[float]]:
    """Wait for calm under the old gains, since new ones would answer a large error with a large move."""
    plc, site, loops = takeover.plc, takeover.plc.site, takeover.ledger.loops
    mv_noise = (change.run.measures and change.run.measures.mv_noise) or (0.0,) * len(loops)
    bands = _calm_bands(plc, prediction, mv_noise)
    takeover.job.report("waiting for the loops to settle", 0.05)
    at_most_s = min(
        max(CALM_RESIDENCES * change.model.residence_s, CALM_HOLDS * prediction.hold_s), site.max_test_s
    )
    if not await verifier.await_calm(
        [own.found.sp if own.found.auto else None for own in loops], bands, at_most_s
    ):
        errors = [own.found.sp - verifier.resting(index)[0] for index, own in enumerate(loops)]
        check_kick(site, change.run, errors)
        takeover.job.warn(
            f"The loops had not settled after {at_most_s:.3g} s under the old gains. The new gains were "
            "written all the same, so their verification began on a moving plant."
        )
    points = []
    for index, own in enumerate(loops):
        found, (pv, mv) = own.found, verifier.resting(index)
        sp = found.sp if found.auto else plc.stored((index, "sp"), pv)
        points.append(Point(sp, mv, found.noise, verifier.unrest(index, sp), mv_noise[index]))
        if found.auto and not site.keep_auto:
            own.change(mv=plc.limited(index, mv))
    steps = _as_stored(plc, points, step_sizes(site, prediction, points))
    for index, (own, point, step) in enumerate(zip(loops, points, steps, strict=True)):
        ends = sorted((point.pv, plc.stored((index, "sp"), point.pv + step)))
        own.change(pv=verifier.resting(index)[0], sp_band=tuple(ends), touched=TOUCHED)
        plc.ledger.plan([((index, "sp"), sp) for sp in ends])
    return points, steps


def _calm_bands(plc: Access, prediction: Prediction, mv_noise: Sequence[float]) -> list[float]:
    """New gains answer an error as they would a step, so it must be less than the limits allow a step."""
    site, found = plc.site, [own.found for own in plc.ledger.loops]
    points = [
        Point(each.sp if each.auto else each.pv, each.mv, each.noise, math.inf, noise)
        for each, noise in zip(found, mv_noise, strict=True)
    ]
    widths = [loop.pv_limits[1] - loop.pv_limits[0] for loop in site.loops]
    bands = [(CALM_IN_AUTO if site.keep_auto else CALM_SHARE) * width for width in widths]
    # Where no step is possible from here, one may be once the loops have settled.
    with contextlib.suppress(Refused):
        steps = step_sizes(site, prediction, points)
        bands = [min(band, CALM_STEPS * abs(step)) for band, step in zip(bands, steps, strict=True)]
    return [max(band, 2 * each.noise) for band, each in zip(bands, found, strict=True)]


def _as_stored(plc: Access, points: Sequence[Point], steps: Sequence[float]) -> list[float]:
    held = [plc.stored((k, "sp"), point.pv + steps[k]) - point.pv for k, point in enumerate(points)]
    for index, (step, wanted) in enumerate(zip(held, steps, strict=True)):
        if not 0.5 < step / wanted < 1.5:
            raise Refused(
                f"{tag_name(index, 'sp')} is too coarse for a step of {wanted:.3g}, which verifies the gains"
            )
    return held
