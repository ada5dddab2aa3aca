"""Keeps a client connected, and chooses which frames the program gets. The waiting is left to the caller."""

from __future__ import annotations

import errno
import itertools
import os
import socket
import time
import weakref
from typing import TYPE_CHECKING, Callable, Literal

from . import _wire as wire
from ._address import Address, unusable
from ._buffer import Buffer
from ._description import Description
from ._errors import FramewireError, Malformed, Timeout
from ._frame import Frame
from ._link import Link

if TYPE_CHECKING:
    from ._reader import Reader

#: Later releases may add events.
Event = Literal["format", "lost", "back", "disconnect", "reconnect"]

# Attempts back off between these, in seconds.
FIRST_RETRY = 0.005
LAST_RETRY = 0.1
#: A host sets its socket's mode just after creating it. A denial that outlasts this many attempts is meant.
MAX_DENIALS = 6
#: The most messages that are read in one go, so that no host can keep a call from returning.
MAX_BATCH = 4096
SILENT = "The host does not answer. Check whether it is stopped or overloaded."
_numbers = itertools.count(1)


def _is_older(sequence: int, newest: int) -> bool:
    return 0 < (newest - sequence) & 0xFFFFFFFF < 0x80000000


class Session:
    def __init__(
        self,
        address: Address,
        hello: bytes,
        hold: int,
        in_order: bool | None,
        reconnect: bool,
        on_event: Callable[[Event, str], object] | None,
    ) -> None:
        self.address = address
        #: None between attempts to connect.
        self.link: Link | None = None
        #: Whether the link's host has finished its answer.
        self.connected = False
        self.ever_connected = False
        #: Whether no more frames will come, and if that is a failure, why.
        self.over = False
        self.failure: FramewireError | None = None
        #: Why the last attempt to connect failed, and when to make the next.
        self.setback = self._no_host()
        self.retry_at = 0.0
        self.description: Description | None = None
        self.skipped = 0
        #: Made by the first wait in an asyncio loop.
        self.reader: Reader | None = None
        self._hello = hello
        self._hold = hold
        self._in_order = in_order
        self._reconnect = reconnect
        self._on_event = on_event
        self._events: list[tuple[Event, str]] = []
        self._links: weakref.WeakSet[Link] = weakref.WeakSet()
        self._delay = FIRST_RETRY
        self._denials = 0
        self._lost: str | None = None
        self._last_sequence: int | None = None
        self._number = next(_numbers)
        #: The host's running total of lost frames, and this client's own, as of the last frame that was returned.
        self._host_lost = 0
        self._lost_total = 0
        #: In latest mode: frames older than this had been overtaken when the program asked for one.
        self._wanted: int | None = None
        _sessions.add(self)

    def is_full(self) -> bool:
        link = self.link
        return link is not None and len(link.held) >= self._hold

    def ask(self, fresh: bool) -> None:
        """Notes that the program wants a frame, and whether it has time to wait for a fresh one."""
        link = self.link
        self._wanted = link.page[wire.PAGE_NEWEST] if fresh and self.connected and link else None

    def advance(self, block: bool) -> Frame | None:
        """Does the work that is due, until there is a frame to return or the host's answer is complete."""
        if self.link is None and not self.over and time.monotonic() >= self.retry_at:
            self._dial()
        link, connected = self.link, self.connected
        if link is None:
            return None
        chosen = None
        try:
            for _ in range(MAX_BATCH):
                message = link.receive(block and chosen is None)
                if message is None:
                    break
                if message[:4] == wire.FRAME_PREFIX and len(message) >= wire.FRAME_FIELDS.size:
                    if link.fds:
                        link.drop_fds()
                    frame = Frame(link, message)
                    chosen, settled = self._choose(link, frame, chosen)
                    if settled:
                        break
                else:
                    self._on_message(link, message)
                    link.drop_fds()
                    if (block and self._events) or self.link is not link or self.connected != connected:
                        break
        except Malformed as error:
            text = f"The process at {self.address.quoted} sent {error}. Check that it is a Framewire host."
            self._finish(FramewireError("PROTOCOL_ERROR", text))
        except OSError as error:
            if error.errno is None:
                raise  # From a signal handler, as a TimeoutError may be.
            self._finish(None if link.closed else self._shortage(error))
        # Out here, so that a listener's exception is not taken for the host's fault.
        while self._events:
            event = self._events.pop(0)
            if self._on_event:
                self._on_event(*event)
        if chosen is not None:
            self._count_losses(link, chosen)
            if chosen._fields[1] & 1:
                chosen._group = link.group = link.group + 1
        return chosen

    def timed_out(self, timeout: float | None) -> Timeout:
        if self.link is None:
            why = str(self.setback)
        elif not self.connected:
            why = SILENT
        elif self._lost is not None:
            why = f"The host has lost its source: {self._lost}"
        elif self.is_full():
            why = f'This client holds its limit of {self._hold}. Release a frame, or raise "hold".'
        else:
            why = 'The host is up but publishes nothing. "framewire status" shows its state.'
        return Timeout("TIMEOUT", f"Nothing from {self.address.quoted} in {timeout} s. {why}")

    def close(self) -> None:
        self._finish(None)
        for link in list(self._links):
            link.close()

    def disown(self) -> None:
        """For the child of a fork. It must neither keep its parent's leases alive nor release them."""
        self.reader = None
        for link in list(self._links):
            link.closed = True
            link.socket.close()
        self.hang_up()

    def _takes_latest(self, description: Description) -> bool:
        in_order = description.unpaced if self._in_order is None else self._in_order
        return not (in_order or description.inter_frame)

    def _count_losses(self, link: Link, frame: Frame) -> None:
        """Counting starts at the first frame from each host."""
        sequence = frame._fields[2]
        host_lost = int.from_bytes(frame._message[wire.FRAME_LOST], "little")
        before = self._lost_total
        if self._last_sequence is not None:
            skipped = max(0, sequence - self._last_sequence - 1)
            upstream = (host_lost - self._host_lost) & 0xFFFFFFFF
            spoiled = link.spoiled - link.spoiled_counted
            link.spoiled_counted += spoiled
            self.skipped += skipped
            frame.lost = skipped + upstream
            self._lost_total += upstream if self._takes_latest(frame.description) else frame.lost + spoiled
        self._last_sequence = sequence
        self._host_lost = host_lost
        frame._ledger = (self._number, before, self._lost_total)

    def _choose(self, link: Link, frame: Frame, earlier: Frame | None) -> tuple[Frame | None, bool]:
        """The better of two frames, and whether it is not worth looking for a newer one in the socket."""
        fields = frame._fields
        overtaken = _is_older(fields[2], link.page[wire.PAGE_NEWEST]) and self._takes_latest(frame.description)
        if (
            frame._was_taken()
            or (not fields[1] & 1 and link.broken_group == link.group)
            or (overtaken and self._wanted is not None and _is_older(fields[2], self._wanted))
        ):
            # Giving an overtaken frame back makes room, and the host then sends its newest at once.
            link.broken_group = link.group
            frame._give_back(True)
            return earlier, False
        if earlier is not None:
            earlier._give_back(True)
        return frame, not overtaken

    def _no_host(self) -> FramewireError:
        remedy = 'Start one with "framewire stream".'
        return FramewireError("NO_HOST", f"No host is serving {self.address.quoted}. {remedy}")

    def _shortage(self, error: OSError) -> FramewireError:
        remedy = "Raise this process's limit on descriptors (ulimit -n) or memory."
        return FramewireError("NO_RESOURCES", f"Cannot receive from {self.address.quoted}: {error.strerror}. {remedy}")

    def _dial(self) -> None:
        quoted, name = self.address
        try:
            connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        except OSError as error:
            return self._finish(self._shortage(error))
        connection.setblocking(False)
        cause = connection.connect_ex(name)
        if cause == 0:
            connection.setblocking(True)
            self.link = link = Link(connection)
            self._links.add(link)
            self._wanted = self._last_sequence = None
            # If this fails the host has refused us already, and its reason is waiting to be read.
            link.send(self._hello)
            # Another thread may have closed the client meanwhile.
            return self.hang_up() if self.over else None
        connection.close()
        remedy = "Give the path that the host serves."
        if cause == errno.ECONNREFUSED and name[0] != 0 and os.path.isfile(name):
            self._finish(unusable(quoted, f"it is a file, not a socket. {remedy}"))
        elif cause in (errno.ECONNREFUSED, errno.ENOENT, errno.EAGAIN):
            self._retry(self._no_host())
        elif cause == errno.EACCES:
            remedy = "Join the socket's group, or change its mode at the host."
            self._retry(FramewireError("ACCESS_DENIED", f"This user may not open {quoted}. {remedy}"))
        else:
            why = "it belongs to a program that is not Framewire" if cause == errno.EPROTOTYPE else os.strerror(cause)
            self._finish(unusable(quoted, f"{why}. {remedy}"))

    def hang_up(self) -> None:
        if self.reader:
            self.reader.forget()
        link, self.link, self.connected = self.link, None, False
        if link:
            link.stop()

    def _finish(self, failure: FramewireError | None) -> None:
        self.over, self.failure = True, failure
        self.hang_up()

    def _retry(self, setback: FramewireError) -> None:
        """Notes a failure that a new attempt may not meet again."""
        self._denials = self._denials + 1 if setback.code == "ACCESS_DENIED" else 0
        if self._denials > MAX_DENIALS:
            return self._finish(setback)
        self.setback = setback
        self.retry_at = time.monotonic() + self._delay
        self._delay = min(self._delay * 2, LAST_RETRY)
        self.hang_up()

    def _set_lost(self, reason: str | None) -> None:
        if (reason is None) != (self._lost is None):
            self._events.append(("back" if reason is None else "lost", reason or ""))
        self._lost = reason

    def _on_answered(self) -> None:
        if self.connected:
            return
        if self.ever_connected:
            self._events.append(("reconnect", ""))
        self.connected = self.ever_connected = True
        self._delay, self._denials = FIRST_RETRY, 0
        self._set_lost(None)

    def _on_disconnect(self, what: str, orderly: bool = False) -> None:
        if not self.connected:
            return self._retry(self._no_host())
        text = f"The host at {self.address.quoted} {what}"
        self._events.append(("disconnect", text))
        if self._reconnect:
            self._retry(FramewireError("NO_HOST", text))
        else:
            self._finish(None if orderly else FramewireError("DISCONNECTED", text))

    def _on_refused(self, code: int, text: str) -> None:
        name = "ACCESS_DENIED" if code == wire.REFUSED_ACCESS else "REFUSED"
        error = FramewireError(name, f"The host at {self.address.quoted} refused this process: {text}")
        if self.connected or code in (wire.REFUSED_PROTOCOL, wire.REFUSED_ACCESS, wire.REFUSED_INCOMPATIBLE):
            self._finish(error)
        else:
            self._retry(error)

    def _on_end(self, code: int, text: str) -> None:
        if code == wire.END_FINISHED:
            self._finish(None)
        elif code == wire.END_FAILED:
            self._on_disconnect(f"has failed: {text}")
        else:
            self._on_disconnect("has stopped.", orderly=True)

    def _on_message(self, link: Link, message: bytes) -> None:
        """Handles anything but a whole FRAME. A type that it does not know is from a later version."""
        if not message:
            return self._on_disconnect("has gone without a word. Check its log.")
        kind = wire.word(message, 0)
        if kind == wire.REFUSED:
            self._on_refused(*wire.decode_notice(message))
        elif not link.page:
            format_follows = wire.decode_welcome(message)
            link.map_page()
            if not format_follows:
                self._on_answered()
        elif kind == wire.FORMAT:
            link.set_format(wire.decode_format(message))
            link.source = wire.decode_source(message)
            self._on_answered()
            if link.description != self.description:
                self.description = link.description
                self._events.append(("format", ""))
        elif kind == wire.BUFFER:
            link.slots[wire.decode_slot(message)] = Buffer(link.fds)
        elif kind == wire.RETIRE:
            link.slots.pop(wire.decode_slot(message), None)
        elif kind == wire.SOURCE:
            code, text = wire.decode_notice(message)
            self._set_lost(text if code == wire.SOURCE_LOST else None)
        elif kind == wire.END:
            self._on_end(*wire.decode_notice(message))
        elif kind == wire.FRAME:
            raise Malformed("a FRAME that is cut short")


def _disown_all() -> None:
    for session in list(_sessions):
        session.disown()


_sessions: weakref.WeakSet[Session] = weakref.WeakSet()
os.register_at_fork(after_in_child=_disown_all)
