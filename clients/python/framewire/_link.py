"""One connection to a host: its socket, its shared page and its buffers."""

from __future__ import annotations

import array
import errno
import os
import select
import socket
from typing import Sequence

from . import _wire as wire
from ._buffer import Buffer, is_sealed, map_read_only
from ._description import Description
from ._errors import Malformed

# Plain numbers, as arithmetic on the socket module's enums takes microseconds.
_BLOCKING = int(socket.MSG_CMSG_CLOEXEC)
_AT_ONCE = int(socket.MSG_CMSG_CLOEXEC | socket.MSG_DONTWAIT)
_SENDING = int(socket.MSG_NOSIGNAL | socket.MSG_DONTWAIT)
_CUT_SHORT = int(socket.MSG_TRUNC | socket.MSG_CTRUNC)
_CONTROL_BYTES = socket.CMSG_SPACE(4 * wire.MAX_FDS)


class Link:
    """It outlives the stream for as long as frames are held: closing the socket would give their leases up."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self.poller = select.poll()
        self.poller.register(connection, select.POLLIN)
        #: The shared page, in words. Empty until WELCOME.
        self.page: Sequence[int] = ()
        self.description: Description | None = None
        self.source = ""
        #: For each plane: where its offset is in a FRAME's fields, its descriptor, and the least size that it can have.
        self.planes: list[tuple[int, int, int]] = []
        self.slots: dict[int, Buffer] = {}
        #: The sequence numbers that have not been released.
        self.held: set[int] = set()
        #: The descriptors of the last message, until they are taken or dropped.
        self.fds: list[int] = []
        #: Counts the keyframes that the program was given, and so names the group of pictures that it is in.
        self.group = 0
        #: Equal to `group` when a frame of that group has been lost, and the rest cannot be decoded.
        self.broken_group = 0
        #: Frames that the program was given, found revoked and released, and how many of them have been counted.
        self.spoiled = 0
        self.spoiled_counted = 0
        self.stopped = False
        self.closed = False

    def send(self, message: bytes) -> None:
        """If the host has gone, nobody needs the message. The socket cannot be full, as there is one for each lease."""
        try:
            self.socket.send(message, _SENDING)
        except OSError:
            pass

    def receive(self, block: bool) -> bytes | None:
        """The next message. It is empty when the host has gone, and None when there is none yet."""
        try:
            message, control, flags, _ = self.socket.recvmsg(
                wire.MAX_MESSAGE, _CONTROL_BYTES, _BLOCKING if block else _AT_ONCE
            )
        except BlockingIOError:
            return None
        except ConnectionResetError:
            # A host that closes with releases unread causes this once, and its last messages follow.
            return self.receive(False)
        for level, kind, data in control:
            if (level, kind) == (socket.SOL_SOCKET, socket.SCM_RIGHTS):
                self.fds += array.array("i", data)
        if flags & _CUT_SHORT:
            if flags & socket.MSG_CTRUNC and len(self.fds) < wire.MAX_FDS:
                raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))
            raise Malformed(f"a message of more than {wire.MAX_MESSAGE} bytes or {wire.MAX_FDS} descriptors")
        return message

    def drop_fds(self) -> None:
        while self.fds:
            os.close(self.fds.pop())

    def map_page(self) -> None:
        if len(self.fds) != 1 or not is_sealed(self.fds[0]) or os.fstat(self.fds[0]).st_size < wire.PAGE_BYTES:
            raise Malformed("a WELCOME without a sealed shared page")
        self.page = map_read_only(self.fds[0], wire.PAGE_BYTES).cast("I")

    def set_format(self, description: Description) -> None:
        self.description = description
        self.planes = [
            (wire.FIRST_EXTENT + 2 * index, descriptor, stride * (rows - 1) + row_bytes if rows else 0)
            for index, (descriptor, stride, row_bytes, rows) in enumerate(description.planes)
        ]

    def release(self, sequence: int, unseen: bool) -> None:
        # Before the host hears of it, or its next frame could seem one too many.
        self.held.discard(sequence)
        self.send(wire.RELEASE_FIELDS.pack(wire.RELEASE, unseen, sequence))
        if self.stopped and not self.held:
            self.close()

    def stop(self) -> None:
        """Stops reading, and closes once no frame is held."""
        self.stopped = True
        self.drop_fds()
        self.slots.clear()
        if not self.held:
            self.close()

    def close(self) -> None:
        """Gives up every lease, and wakes a thread that is waiting."""
        self.closed = True
        try:
            self.socket.shutdown(socket.SHUT_RDWR)
        except OSError:
            pass
        self.socket.close()

    def __del__(self) -> None:
        self.socket.close()
