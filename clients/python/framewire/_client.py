from __future__ import annotations

import math
import os
import sys
import time
import warnings
from typing import TYPE_CHECKING, Callable, Literal, Sequence

from . import _wire as wire
from ._address import parse_address
from ._description import Description, Memory, Mode
from ._errors import FramewireError, Timeout, invalid
from ._frame import Frame
from ._numbers import as_real
from ._session import Event, Session

if TYPE_CHECKING:
    from typing_extensions import ParamSpec

    Options = ParamSpec("Options")

#: A wait shorter than this takes the frame that is here, as a fresher one might not arrive in time.
REFRESH = 0.05
#: The least time that a host gets to answer.
ANSWER = 1.0
#: Waiting this long with every lease in hand is taken for a forgotten release.
STUCK = 5.0
#: Longer waits are made of several, to stay within what poll takes.
LONGEST_WAIT = 3600.0


def _deadline(timeout: float | None) -> float:
    if timeout is None:
        return math.inf
    if not as_real(timeout) >= 0:
        raise invalid(f"timeout must be 0 or more seconds, or None for no limit, not {timeout!r:.200}.")
    return time.monotonic() + as_real(timeout)


class Client:
    """A consumer's connection to a host, for one thread or task at a time.

    `with` and `async with` connect it, and close it at their end. `for` and `async for` give its frames.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        name: str | None = None,
        mode: Mode | None = None,
        hold: int = 2,
        queue: int | None = None,
        memory: Sequence[Memory] = wire.MEMORY_KINDS,
        modifiers: Sequence[int] | Literal["any"] = (0,),
        timeout: float | None = 5.0,
        reconnect: bool = True,
        on_event: Callable[[Event, str], object] | None = None,
    ) -> None:
        """
        :param path: A path, an abstract "@name", or None for the default socket.
        :param name: Shown in the host's status: up to 64 bytes. The default is the program's file name.
        :param mode: What a slow reader gets. The default is "latest", and "queue" for H.264 and H.265.
        :param hold: The most frames to hold at once, from 1 to 32.
        :param queue: The most frames that wait in the host, up to 256. The default is 8; 64 for H.264 and H.265.
        :param memory: The kinds of descriptor that will do.
        :param modifiers: The DRM modifiers that will do. The default is linear only.
        :param timeout: Seconds to wait for the host to appear. A service may want None, for no limit.
        :param reconnect: Whether to wait for a new host when this one goes.
        :param on_event: Called with an event, and text for people, while the client connects or waits for a frame.
        """
        if name is None:
            program = os.path.basename(sys.argv[0]) if sys.argv else ""
            name = program if wire.is_valid_name(program) and not program.startswith("-") else "python"
        hello = wire.encode_hello(name, mode, hold, queue, memory, modifiers)
        _deadline(timeout)
        self._timeout = timeout
        in_order = None if mode is None else mode == "queue"
        self._session = Session(parse_address(path), hello, hold, in_order, reconnect, on_event)

    @property
    def description(self) -> Description | None:
        """The format that the host announced last. Each frame carries its own as well."""
        return self._session.description

    @property
    def skipped(self) -> int:
        """Frames that were published between those that this client returned."""
        return self._session.skipped

    def connect(self) -> None:
        """Waits for the host, unless it has answered already."""
        deadlines = self._start_connecting()
        while (deadline := self._try_connecting(*deadlines)) is not None:
            self._sleep(deadline)

    async def connect_async(self) -> None:
        """The same as `connect`, for asyncio."""
        deadlines = self._start_connecting()
        while (deadline := self._try_connecting(*deadlines)) is not None:
            await self._sleep_async(deadline)

    def next(self, timeout: float | None = None) -> Frame | None:
        """The next frame. None when the stream has ended or the client is closed.

        It raises Timeout if `timeout` seconds pass first.
        """
        session = self._session
        if timeout is None and session.is_full():
            try:
                return self.next(STUCK)
            except Timeout as error:
                self._warn_if_stuck(error)
        deadline = _deadline(timeout)
        session.ask(timeout is None or timeout >= REFRESH)
        while True:
            # Without a limit, sleeping in the read itself saves a system call.
            if timeout is not None or session.link is None:
                self._sleep(deadline)
            frame = session.advance(timeout is None)
            if frame is not None or self._is_over(timeout, deadline):
                return frame

    async def next_async(self, timeout: float | None = None) -> Frame | None:
        """The same as `next`, for asyncio. Cancelling it loses no frame."""
        if timeout is None and self._session.is_full():
            try:
                return await self.next_async(STUCK)
            except Timeout as error:
                self._warn_if_stuck(error)
        deadline = _deadline(timeout)
        self._session.ask(timeout is None or timeout >= REFRESH)
        while True:
            # Always, so that a reader that has fallen behind does not starve the other tasks.
            await self._sleep_async(deadline)
            frame = self._session.advance(False)
            if frame is not None or self._is_over(timeout, deadline):
                return frame

    def close(self) -> None:
        """Disconnects, and releases every frame that is still held. Safe to call twice.

        It ends a `next` in another thread, or a `next_async` in another task, with None.
        """
        self._session.close()

    def __enter__(self) -> Client:
        self.connect()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Client:
        await self.connect_async()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Client:
        return self

    def __next__(self) -> Frame:
        if not self._session.ever_connected:
            self.connect()
        frame = self.next()
        if frame is None:
            raise StopIteration
        return frame

    def __aiter__(self) -> Client:
        return self

    async def __anext__(self) -> Frame:
        if not self._session.ever_connected:
            await self.connect_async()
        frame = await self.next_async()
        if frame is None:
            raise StopAsyncIteration
        return frame

    def _start_connecting(self) -> tuple[float, float]:
        """When to give up on a host appearing, and on one answering."""
        self._session.retry_at = 0.0
        return _deadline(self._timeout), _deadline(None if self._timeout is None else max(self._timeout, ANSWER))

    def _try_connecting(self, for_host: float, for_answer: float) -> float | None:
        """None when it is done, or else the time until which to go on."""
        session = self._session
        if not session.connected:
            session.advance(False)
        if session.failure:
            raise FramewireError(*session.failure.args)
        if session.connected or session.over:
            return None
        deadline = for_answer if session.link else for_host
        if time.monotonic() < deadline:
            return deadline
        error = session.timed_out(max(self._timeout or 0, ANSWER)) if session.link else session.setback
        session.hang_up()
        raise error

    def _warn_if_stuck(self, error: Timeout) -> None:
        if self._session.is_full():
            warnings.warn(f"Framewire is waiting for a frame in vain. {error}", RuntimeWarning, stacklevel=3)

    def _is_over(self, timeout: float | None, deadline: float) -> bool:
        session = self._session
        if session.failure:
            raise FramewireError(*session.failure.args)
        if not session.over and time.monotonic() >= deadline:
            raise session.timed_out(timeout)
        return session.over

    def _pause(self, deadline: float) -> float:
        """Seconds until there is something to do, unless a message comes."""
        session = self._session
        if session.over:
            return 0
        until = deadline if session.link else min(deadline, session.retry_at)
        return max(0, until - time.monotonic())

    def _sleep(self, deadline: float) -> None:
        link, seconds = self._session.link, min(self._pause(deadline), LONGEST_WAIT)
        if link is None:
            time.sleep(seconds)
        elif seconds > 0:
            link.poller.poll(seconds * 1000)

    async def _sleep_async(self, deadline: float) -> None:
        session = self._session
        if session.reader is None:
            from ._reader import Reader

            session.reader = Reader()
        link, seconds = session.link, self._pause(deadline)
        await session.reader.wait(link.socket.fileno() if link else None, None if seconds == math.inf else seconds)


def _connected(make: Callable[Options, Client]) -> Callable[Options, Client]:
    def connect(*args: Options.args, **options: Options.kwargs) -> Client:
        """Makes a Client with the same arguments, and connects it."""
        client = make(*args, **options)
        client.connect()
        return client

    return connect


connect = _connected(Client)
