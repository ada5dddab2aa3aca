"""Sets of frames from several clients, by their time of capture."""

from __future__ import annotations

import time
from collections import deque
from typing import Sequence, Tuple

from ._client import Client, _deadline
from ._errors import Timeout, invalid
from ._frame import Frame
from ._numbers import as_real

MAX_CLIENTS = 32
#: Seconds. When a client has given nothing for this long, the others' frames are let go as new ones come.
PATIENCE = 1.0
#: Seconds for streams that do not say their rate.
USUAL_TOLERANCE = 0.01
#: A wait for one client is broken off this often, to take in the others' frames.
SLICE = 0.01


class FrameSet(Tuple[Frame, ...]):
    """One frame of each client, in their order. `with` guards them all, and releases them at its end."""

    def release(self) -> None:
        for frame in self:
            frame.release()

    def __enter__(self) -> FrameSet:
        from contextlib import ExitStack

        with ExitStack() as stack:
            stack.callback(self.release)
            for frame in self:
                stack.enter_context(frame)
            self._guards = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: object) -> None:
        self._guards.__exit__(kind, error, None)


class Synchronizer:
    """`for` and `async for` give its sets. Nothing else may read its clients while it is open."""

    def __init__(self, clients: Sequence[Client], tolerance: float | None = None) -> None:
        if not 1 <= len(clients) <= MAX_CLIENTS or len(set(clients)) != len(clients):
            raise invalid(f"Give 1 to {MAX_CLIENTS} clients, each of them once.")
        if tolerance is not None and not 0 <= as_real(tolerance) <= 60:
            raise invalid(f"tolerance must be from 0 to 60 seconds, not {tolerance!r:.200}.")
        #: For each client, the frames that it gave and that had no partner.
        self.unmatched = [0] * len(clients)
        self._clients = list(clients)
        self._tolerance = tolerance
        self._waiting: list[deque[Frame]] = [deque() for _ in clients]
        #: When the present wait for some client began.
        self._since: float | None = None
        self._closed = False

    def next(self, timeout: float | None = None) -> FrameSet | None:
        """The next set. None when any stream has ended or this is closed. It raises Timeout after `timeout` seconds."""
        deadline = _deadline(timeout)
        while isinstance(step := self._advance(), int):
            try:
                self._add(step, self._clients[step].next(min(SLICE, max(0, deadline - time.monotonic()))))
            except Timeout:
                pass
            self._check(step, timeout, deadline)
        return step

    async def next_async(self, timeout: float | None = None) -> FrameSet | None:
        """The same as `next`, for asyncio."""
        deadline = _deadline(timeout)
        while isinstance(step := self._advance(), int):
            try:
                self._add(step, await self._clients[step].next_async(min(SLICE, max(0, deadline - time.monotonic()))))
            except Timeout:
                pass
            self._check(step, timeout, deadline)
        return step

    def close(self) -> None:
        """Releases the frames that wait for a partner. The clients stay open. Safe to call twice."""
        self._closed = True
        self._clear()

    def __enter__(self) -> Synchronizer:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Synchronizer:
        return self

    def __next__(self) -> FrameSet:
        if (frames := self.next()) is None:
            raise StopIteration
        return frames

    def __aiter__(self) -> Synchronizer:
        return self

    async def __anext__(self) -> FrameSet:
        if (frames := await self.next_async()) is None:
            raise StopAsyncIteration
        return frames

    def _advance(self) -> FrameSet | int | None:
        """A set, or the client to wait for, or None at the end."""
        if self._closed:
            return None
        while all(self._waiting):
            self._since = None
            useless = self._find_useless()
            if useless is None:
                return FrameSet(frames.popleft() for frames in self._waiting)
            self._drop(useless)
        self._since = self._since or time.monotonic()
        for index, frames in enumerate(self._waiting):
            if frames:
                self._top_up(index, time.monotonic() - self._since > PATIENCE)
        return [bool(frames) for frames in self._waiting].index(False)

    def _top_up(self, index: int, impatient: bool) -> None:
        client = self._clients[index]
        if impatient and client._session.is_full():
            self._drop(index)
        try:
            # At its end it still has frames to match.
            if not client._session.is_full() and (frame := client.next(0)) is not None:
                self._add(index, frame)
        except Timeout:
            pass

    def _find_useless(self) -> int | None:
        """A client whose oldest frame is too early for the others, or is followed by a nearer one."""
        heads = [frames[0] for frames in self._waiting]
        latest = max(frame.timestamp for frame in heads)
        halves = [rate[1] / rate[0] / 2 for frame in heads if (rate := frame.description.rate)]
        tolerance = 1e9 * (min(halves, default=USUAL_TOLERANCE) if self._tolerance is None else self._tolerance)
        for index, frames in enumerate(self._waiting):
            early = latest - frames[0].timestamp
            if early > tolerance or (len(frames) > 1 and early > abs(latest - frames[1].timestamp)):
                return index
        return None

    def _add(self, index: int, frame: Frame | None) -> None:
        if frame is None:
            return self.close()
        # A clock that has gone back, as when a log is played again, leaves nothing that waits a partner.
        if self._waiting[index] and frame.timestamp < self._waiting[index][-1].timestamp:
            self._clear()
        self._waiting[index].append(frame)

    def _drop(self, index: int) -> None:
        self._waiting[index].popleft().release()
        self.unmatched[index] += 1

    def _clear(self) -> None:
        for index, frames in enumerate(self._waiting):
            while frames:
                self._drop(index)

    def _check(self, index: int, timeout: float | None, deadline: float) -> None:
        if time.monotonic() >= deadline and not self._closed and not all(self._waiting):
            state = f"It waits for client {index}, and the unmatched frames are {self.unmatched}."
            raise Timeout("TIMEOUT", f"No set came in {timeout} s. {state} Check that stream, or raise the tolerance.")


def synchronize(clients: Sequence[Client], *, tolerance: float | None = None) -> Synchronizer:
    """Gives sets of frames that were captured together: of several cameras, or of a picture and its results.

    A frame waits for its partners within its client's `hold`, so a client that is ahead of another needs a larger one.

    :param tolerance: The most seconds between the captures in a set. The default is half a frame of the fastest stream.
    """
    return Synchronizer(clients, tolerance)
