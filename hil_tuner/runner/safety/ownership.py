"""Whose each tag of one loop is, as the polls and this run's writes tell it. No I/O."""

import math
from collections.abc import Iterable, Mapping

from hil_tuner.controllers import block
from hil_tuner.errors import Refused
from hil_tuner.gains import Gains
from hil_tuner.runner.safety.actuator import Actuator
from hil_tuner.runner.safety.bump import BumpWatch, Occasion
from hil_tuner.runner.safety.delays import Delays
from hil_tuner.runner.safety.readback import Readback, habits_of
from hil_tuner.runner.safety.readings import LoopPoll, LoopReading, same
from hil_tuner.runner.safety.roles import old_values, part_of
from hil_tuner.runner.safety.tracking import Tracking
from hil_tuner.sites import tag_name
from hil_tuner.storage.journal import Claim, LoopSnapshot


class Ownership:
    def __init__(self, index: int, found: LoopSnapshot, delays: Delays) -> None:
        """A tag stands at its old value or, where the snapshot has a claim to it, at that."""
        self.loop = loop = delays.site.loops[index]
        self.found, self._index, self._delays = found, index, delays
        now = {role: claim.ours[0] for role, claim in found.claims.items() if claim.ours}
        self.tags = {
            role: Readback(tag_name(index, role), value, habits_of(loop, role), delays)
            for role, value in ({"mv": found.mv} | old_values(loop, found) | now).items()
        }
        self.actuator = Actuator(loop, self.tags, delays)
        self.tracking = Tracking(loop, found.tracks, delays)
        self.bumps = BumpWatch(loop, self._gains_at_work, delays)
        self.tuning_at_work = True
        self._pid = block(delays.site, index)
        self._settings = [role for role in self.tags if part_of(role) in ("bias", "tuning")]
        self._taken: str | None = None
        self._bias_step = 0.0
        self._copied_s, self._polled_s = -math.inf, math.inf
        self.suspect: str | None = None
        """A bump under new gains, until a return to auto under the old ones has been seen to be smooth."""
        self._claimed: tuple[object, dict[str, Claim]] = None, {}

    @property
    def taken(self) -> str | None:
        """What somebody else has done to the loop, in words."""
        return self.actuator.taken or self._taken

    @property
    def is_on_trial(self) -> bool:
        """Whether the gains on show are this run's, and not those that the loop is to be left with."""
        own = [(self.tags[role], old) for role, old in self.found.tuning.items() if role != "enable"]
        return all(tag.theirs is None for tag, _ in own) and not all(
            same(tag.reading, old) for tag, old in own
        )

    def change(self, **changes: object) -> None:
        self.found = self.found.model_copy(update=changes)

    def plan(self, role: str, value: float) -> None:
        """Put a value into the journal, ahead of its write."""
        if value not in (planned := self.tags[role].planned):
            planned.append(value)
        if part_of(role) not in self.found.touched:
            # A set point may track the PV in manual, and then has to be put back.
            parts = {part_of(role), "setpoint"} if part_of(role) == "output" else {part_of(role)}
            self.change(touched=tuple(sorted({*self.found.touched, *parts})))
        if role == "auto":
            self._allow_for_pid()

    def wrote(self, role: str, value: float, time_s: float) -> None:
        if role == "bias":
            self._bias_step = value - self.tags[role].read().heading
        self.tags[role].wrote(value, time_s)
        self.actuator.wrote(role, value, time_s)
        if part_of(role) == "tuning":
            self.tuning_at_work &= role == "enable" or "enable" not in self.tags
            if not self.actuator.in_manual:
                self.bumps.begin(Occasion.RETUNED, (self.actuator.shown.reading, self.found.mv))

    def watch_as_bystander(self) -> None:
        """An output with a rate limit may still be on its way after the last step of its own bias."""
        actuator, bias = self.actuator, self.tags.get("bias")
        is_free = not (actuator.in_manual or actuator.may_go(auto=False) or self.bumps.occasion)
        if is_free and (bias is None or bias.is_steady):
            mv = actuator.shown.reading
            self.bumps.begin(Occasion.UNASKED, (mv, mv + self._bias_step))

    def allow_for_stop(self, from_s: float, until_s: float) -> None:
        """A PLC that was stopped has shown nothing of what it does with a new set point, or in manual."""
        self.tags["sp"].reopen(from_s, until_s)
        mode = self.actuator.mode
        if (
            self.actuator.in_manual
            and mode.theirs is None
            and from_s <= mode.held_since_s + self._delays.lag_s
        ):
            self.actuator.reopen_band(until_s)
            self.tracking.enter_manual(first_time=True)
            self._copied_s = until_s

    def resume(self, roles: Iterable[str], claims: Mapping[str, Claim], until_s: float) -> None:
        """Know no more of these tags than their claims say. A write may be in flight `until_s`."""
        for role in roles:
            self.tags[role].resume(claims[role], until_s)

    def observe(self, poll: LoopPoll, time_s: float, *, interlock_open: bool, by_block: bool) -> None:
        """While the test is run `by_block`, the mode and the output are the block's to watch."""
        if not by_block:
            self._observe_mode(poll.values["auto"], time_s)
        self.bumps.add(time_s, poll)
        if not by_block:
            if self.actuator.is_entering:
                self.actuator.widen_band(self.bumps.step(self.found.noise))
            self.actuator.observe_output(poll.values, time_s, interlock_open)
            self._allow_for_pid()
        self._observe_setpoint(poll, time_s)
        for role in self._settings:
            if role in poll.values:
                self._observe_setting(role, poll.values[role], time_s)
        if not self.tuning_at_work:
            steady = all(self.tags[role].is_steady for role in self.found.tuning)
            self.tuning_at_work = steady and self.tags["enable"].held == 1

    def _allow_for_pid(self) -> None:
        if not self.actuator.in_manual and self.actuator.may_go(auto=False):
            self.actuator.allow_for_pid(self.bumps.step(self.found.noise), restless=self.bumps.is_restless)

    def _observe_mode(self, code: float, time_s: float) -> None:
        actuator = self.actuator
        before, was_manual = actuator.mode.held, actuator.in_manual
        if actuator.observe_mode(code, time_s):
            self.bumps.stop()
            self.change(stays_manual=None)
            self.suspect = None
        elif was_manual and not actuator.in_manual:
            self.bumps.begin(Occasion.TO_AUTO, (actuator.shown.reading,))
        if actuator.in_manual and not was_manual and math.isfinite(before):
            self.bumps.stop()
            self.tracking.enter_manual(first_time=not self.found.auto)

    def _observe_setpoint(self, poll: LoopPoll, time_s: float) -> None:
        tag, mode, sp, in_manual = self.tags["sp"], self.actuator.mode, poll.sp, self.actuator.in_manual
        # What counts is whether the PLC may still have been tracking at the poll before.
        since_s, self._polled_s, lag_s = min(self._polled_s, time_s), time_s, self._delays.lag_s
        changing = mode.outstanding or since_s <= max(mode.held_since_s, self._copied_s) + lag_s
        was_away = time_s - since_s > self._delays.watch_s + self._delays.site.sample_s
        if in_manual or not was_away:
            self.tracking.add(time_s, poll.pv)
        may_be_copy = (in_manual or changing) and math.isfinite(sp) and sp != tag.reading
        if may_be_copy and not tag.explains(sp) and self.tracking.has_copied(sp, self.found.noise, in_manual):
            tag.adopt(sp, time_s)
            self._copied_s = time_s
        elif tag.saw(sp, time_s):
            self._taken = self._taken or f"an operator changed the set point to {sp:g}"
        elif in_manual and not changing:
            self.tracking.has_stayed(sp)
        if tag.band and tag.changed_s < time_s and not changing:
            tag.band = None

    def _observe_setting(self, role: str, value: float, time_s: float) -> None:
        tag = self.tags[role]
        unconfirmed = tag.is_settling and tag.sent != self.found.tuning.get(role, tag.sent)
        # One enable bit may serve both loops. Until the run writes the bias, it may be a feedforward.
        shared = role == "enable" or (role == "bias" and "bias" not in self.found.touched)
        if shared and math.isfinite(value) and not tag.explains(value):
            tag.adopt(value, time_s)
            if role == "bias":
                self.change(bias=value)
        elif tag.saw(value, time_s):
            stale = ", which makes the proposal stale" if role != "bias" and self.found.new_tuning else ""
            self._taken = (
                self._taken or f"an operator changed {tag_name(self._index, role)} to {value:g}{stale}"
            )
            if self.found.new_tuning:
                # In a test the gains are not polled, so this change may be long past.
                self.bumps.stop()
            if unconfirmed and self.actuator.mode.theirs is None:
                # It may be a limit in the PLC, and then nobody has chosen this set of gains.
                name = tag_name(self._index, role)
                self.change(stays_manual=f"{name} became {value:g} as it was written, by hand or by a limit")

    def _gains_at_work(self) -> list[Gains]:
        """Those on show and, while they change, the old and the new."""
        sets = [{role: self.tags[role].held for role in self.found.tuning}]
        if self.bumps.occasion is Occasion.RETUNED or not self.tuning_at_work:
            sets += [self.found.tuning, self.found.tuning | (self.found.new_tuning or {})]
        try:
            return [self._pid.gains(values) for values in sets]
        except Refused:
            return [Gains(kp=0.0, ki=0.0)]

    @property
    def _knows_pid(self) -> bool:
        """A PID that has only just been given the loop may be about to jump."""
        has_answered = self.actuator.mode.is_steady or self.bumps.has_jumped or self.actuator.in_manual
        return (self.bumps.knows_steps and has_answered) or not math.isfinite(self.actuator.shown.reading)

    def reading(self) -> LoopReading:
        idle = () if self.actuator.in_manual else self.actuator.outputs
        return LoopReading(
            {role: tag.read() for role, tag in self.tags.items()},
            self.tuning_at_work,
            self._knows_pid,
            self.bumps.occasion in (Occasion.TO_AUTO, Occasion.RETUNED)
            or any(tag.outstanding for role, tag in self.tags.items() if role not in idle),
        )

    def claims(self) -> dict[str, Claim]:
        """A value that the PLC changes on every scan is left out, or the journal would never rest."""
        actuator, tracking = self.actuator, self.tracking
        restless = set() if actuator.in_manual or actuator.may_go(auto=False) else set(actuator.outputs)
        if actuator.in_manual and tracking.is_continuous:
            restless.add("sp")
        leaves_manual = actuator.may_go(auto=True) or not (actuator.in_manual or actuator.mode.is_steady)
        sp_band = tracking.band(self.found.noise) if tracking.tracks and leaves_manual else None
        values = {
            role: (None if role in restless else tag.held, *tag.values(), *tag.planned, *tag.given_up)
            for role, tag in self.tags.items()
        }
        sources = (
            values,
            [(tag.band, tag.tolerance, tag.theirs) for tag in self.tags.values()],
            sp_band,
            self.found,
        )
        if sources != self._claimed[0]:
            self._claimed = sources, self._claims(values, sp_band)
        return self._claimed[1]

    def _claims(
        self, values: Mapping[str, Iterable[float | None]], sp_band: tuple[float, float] | None
    ) -> dict[str, Claim]:
        ours = {role: set(own) for role, own in values.items()}
        # A restore has to work on a full disk, so its values are in the journal from the start.
        for role, value in old_values(self.loop, self.found).items():
            if role != "auto" and part_of(role) in self.found.touched:
                ours[role].add(value)
        ours[self.loop.output_role].add(self.found.safe_mv)
        ours["mv"] |= ours[self.loop.output_role]
        return {
            role: Claim(
                tuple(sorted(value for value in ours[role] if value is not None and math.isfinite(value))),
                sp_band if role == "sp" and sp_band else tag.band,
                tag.tolerance,
                tag.theirs,
            )
            for role, tag in self.tags.items()
        }
