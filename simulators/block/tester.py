"""`HIL_TEST` in hil_test.st."""

from collections.abc import Sequence

from drivers.block import frames
from drivers.block.frames import FRAME_WORDS, HEADER_WORDS, SLOT_WORDS, Entry, Header, Order, State, Terms
from drivers.block.words import COUNT_WRAP, WORD_WRAP, is_framed, is_newer
from simulators.block.channel import SEQUENCE, Channel
from simulators.block.signals import Signals


class Tester:
    def __init__(self, cycle_s: float, command: list[int], status: list[int]) -> None:
        self.state = State.IDLE
        self.scan_number = 0
        self._cycle_s = cycle_s
        self._command = command
        self._status = status
        self._seen = self._taken = self._session = self._state_loop = 0
        self._terms = Terms((), 0, 0)
        self._channels: list[Channel] = []
        self._silent_scans = self._until_sample = self._first_scan = self._samples = 0

    def scan(self, loops: Sequence[Signals], permit: bool = True, restarted: bool = False) -> None:
        frame = self._command[:FRAME_WORDS]
        order = None
        if frame[0] != self._seen and is_framed(frame):
            self._seen, order = frame[:2]
        if self.state is State.RUNNING:
            self._obey(order, frame)
            self._work(loops, permit, restarted)
        elif order == Order.OPEN and frame[2] != self._session:
            self._open(frame, loops)
            self._work(loops, permit, restarted)
        self._publish()
        self.scan_number = (self.scan_number + 1) % COUNT_WRAP

    def _open(self, frame: Sequence[int], loops: Sequence[Signals]) -> None:
        self._terms = terms = frames.terms_in(frame)
        self._session, self._taken, self._first_scan = frame[2], self._seen, self.scan_number
        self._state_loop = self._silent_scans = self._until_sample = self._samples = 0
        limits = terms.limits if terms.scans_per_sample else ()
        self._channels = [Channel(index, loops[index], own) for index, own in enumerate(limits)]
        sound = limits and all(own.pv_low < own.pv_high and own.mv_low < own.mv_high for own in limits)
        self.state = State.RUNNING if sound else State.BAD_COMMAND

    def _obey(self, order: int | None, frame: Sequence[int]) -> None:
        self._silent_scans += 1
        if order == Order.STOP:
            self._end(State.HOST)
        elif order == Order.RUN and frame[2] == self._session and is_newer(self._seen, self._taken):
            self._taken, self._silent_scans = self._seen, 0
            for index, channel in enumerate(self._channels):
                channel.relay = frames.relay_in(frame, index)
                if channel.relay.mode > SEQUENCE:
                    self._end(State.BAD_COMMAND)

    def _work(self, loops: Sequence[Signals], permit: bool, restarted: bool) -> None:
        self._guard(permit, restarted)
        if self.state is not State.RUNNING:
            to_manual = self._goes_to_manual(permit)
            for channel in self._channels:
                channel.release(to_manual)
            return
        sampling = self._until_sample == 0
        self._until_sample = (self._until_sample or self._terms.scans_per_sample) - 1
        for channel in self._channels:
            if sampling:
                channel.switch()
            channel.drive()
        if sampling:
            self._log(loops[: len(self._channels)])

    def _goes_to_manual(self, permit: bool) -> bool:
        moved = any(channel.moved for channel in self._channels)
        return self._terms.to_manual and moved and permit and self.state is not State.HOST

    def _guard(self, permit: bool, restarted: bool) -> None:
        if restarted:
            self._end(State.RESTART)
        for index, channel in enumerate(self._channels):
            if (cause := channel.guard()) is not State.RUNNING:
                self._end(cause, index)
        if not permit:
            self._end(State.INTERLOCK)
        if self._silent_scans >= self._terms.watchdog_scans:
            self._end(State.WATCHDOG)

    def _end(self, cause: State, loop: int = 0) -> None:
        """The first cause is the one reported."""
        if self.state is State.RUNNING:
            self.state, self._state_loop = cause, loop

    def _log(self, loops: Sequence[Signals]) -> None:
        mv, pv = tuple(float(loop.mv) for loop in loops), tuple(float(loop.pv) for loop in loops)
        start = HEADER_WORDS + self._samples % frames.RING_SLOTS * SLOT_WORDS
        self._status[start : start + SLOT_WORDS] = Entry(self.scan_number, mv, pv).words()
        self._samples = (self._samples + 1) % WORD_WRAP

    def _publish(self) -> None:
        self._command[FRAME_WORDS] = frames.MARK
        self._status[:HEADER_WORDS] = Header(
            slots=frames.RING_SLOTS,
            cycle_s=self._cycle_s,
            scan=self.scan_number,
            session=self._session,
            state=self.state,
            state_loop=self._state_loop,
            serial=self._seen,
            samples=self._samples,
            first_scan=self._first_scan,
        ).words()
