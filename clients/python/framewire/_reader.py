"""Waits for a socket in an asyncio loop. It is imported on first use, as asyncio is slow to load."""

from __future__ import annotations

import asyncio

from ._errors import invalid


class Reader:
    """It leaves the socket with the loop from one wait to the next, which saves two system calls a frame."""

    def __init__(self) -> None:
        self._watching: tuple[asyncio.AbstractEventLoop, int] | None = None
        self._waiter: asyncio.Future[None] | None = None

    async def wait(self, fd: int | None, seconds: float | None) -> None:
        """Returns when the descriptor, if there is one, is readable, or the time has passed, or at `forget`."""
        if self._waiter is not None:
            raise invalid("Another task is waiting on this client. Give each task a client, or share the frames.")
        loop = asyncio.get_running_loop()
        if fd is not None and self._watching != (loop, fd):
            self.forget()
            loop.add_reader(fd, self._wake)
            self._watching = (loop, fd)
        self._waiter = loop.create_future()
        timer = None if seconds is None else loop.call_later(seconds, self._wake)
        try:
            await self._waiter
        finally:
            self._waiter = None
            if timer:
                timer.cancel()

    def forget(self) -> None:
        """Call it before the socket closes."""
        watching, self._watching = self._watching, None
        if watching:
            watching[0].remove_reader(watching[1])
        if self._waiter is not None:
            self._wake()

    def _wake(self) -> None:
        if self._waiter is None:
            # The program is busy with something else, and the loop would spin.
            self.forget()
        elif not self._waiter.done():
            self._waiter.set_result(None)
