from __future__ import annotations

import _thread
import importlib
import os
import time
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, Any, Iterator, NoReturn

from ._buffer import END_READ, START_READ, Buffer
from ._description import Plane
from ._errors import FrameRevoked, FramewireError, Malformed, invalid
from ._link import Link
from ._wire import FIRST_EXTENT, FRAME_FIELDS, MAX_HOLD, PAGE_GENERATIONS

if TYPE_CHECKING:
    import numpy.typing

#: x86 keeps loads in order by itself.
_NEEDS_FENCE = os.uname().machine not in ("x86_64", "i686")


def _fence() -> None:
    """Python has no memory fence. Releasing a lock and then taking it orders what came before and what comes after."""
    lock = _thread.allocate_lock()
    lock.acquire()
    lock.release()
    lock.acquire()


def arrays() -> ModuleType:
    """The module that makes NumPy views, which is imported on first use."""
    try:
        return importlib.import_module("._arrays", __package__)
    except ImportError as error:
        message = "frame.array() needs NumPy. Run pip install numpy, or use frame.planes."
        raise FramewireError("DEPENDENCY_MISSING", message) from error


class Frame:
    """A lease on one picture, whose bytes do not change until it is released.

    `with frame:` guards reading, and releases the frame at its end. There it raises FrameRevoked if what was read
    cannot be trusted. A frame may be passed to another thread.
    """

    __slots__ = (
        "description", "source", "_message", "_fields", "_link", "_buffer", "_planes", "_group", "_guards", "_views",
        "lost", "_ledger", "_found_revoked", "__weakref__",
    )

    def __init__(self, link: Link, message: bytes) -> None:
        #: None once it is released.
        self._buffer: Buffer | None = None
        fields: tuple[int, ...] = FRAME_FIELDS.unpack_from(message)
        buffer = link.slots.get(fields[6])
        if buffer is None or link.description is None:
            raise Malformed("a FRAME before its FORMAT or its BUFFER")
        if len(link.held) >= MAX_HOLD:
            raise Malformed("more frames than any consumer may hold")
        sizes = buffer.sizes
        for at, descriptor, least in link.planes:
            size = fields[at + 1]
            if size < least or descriptor >= len(sizes) or fields[at] + size > sizes[descriptor]:
                raise Malformed("a FRAME with a plane that does not fit its buffer")
        self.description = link.description
        #: The name of the source that captured it, which may be empty.
        self.source = link.source
        #: How many of the source's frames are missing between the last frame that the client returned and this one,
        #: wherever they went missing. Frames that a stage leaves out on purpose, as for a lower rate, do not count.
        self.lost = 0
        #: As the C library's framewire_ledger.
        self._ledger = (0, 0, 0)
        self._found_revoked = False
        self._message = message
        self._fields = fields
        self._link = link
        self._planes = link.planes
        self._group = link.group
        self._guards = 0
        self._views: tuple[memoryview, ...] = ()
        link.held.add(fields[2])
        self._buffer = buffer

    @property
    def keyframe(self) -> bool:
        """Whether it can be decoded on its own. Always true of a raw frame."""
        return bool(self._fields[1] & 1)

    @property
    def sequence(self) -> int:
        """Counts from 0 the frames that the host published."""
        return self._fields[2]

    @property
    def timestamp(self) -> int:
        """When the picture was captured, as time.monotonic_ns() counts."""
        return self._fields[3]

    @property
    def wall_clock(self) -> int:
        """The same moment by the capturing machine's time of day, as time.time_ns() counts."""
        sent = self._message[FRAME_FIELDS.size:FRAME_FIELDS.size + 8]
        # A host of the first release does not send it.
        if len(sent) < 8:
            return self.timestamp + time.time_ns() - time.monotonic_ns()
        return int.from_bytes(sent, "little")

    @property
    def published(self) -> int:
        """When the host handed it out, on the clock of `timestamp`."""
        return self._fields[4]

    @property
    def source_sequence(self) -> int:
        """The driver's own count. A gap means that the driver dropped frames."""
        return self._fields[5]

    @property
    def width(self) -> int:
        return self.description.width

    @property
    def height(self) -> int:
        return self.description.height

    @property
    def format(self) -> str:
        """The V4L2 fourcc as text, such as "NV12"."""
        return self.description.format

    @property
    def released(self) -> bool:
        return self._buffer is None or self._link.closed

    @property
    def revoked(self) -> bool:
        """Whether the host ran out of memory and took the buffer back. Check it after a device has read `layout`."""
        return not self.released and self._was_taken()

    @property
    def layout(self) -> tuple[Plane, ...]:
        """Where each plane is, for a GPU or a device. It needs no guard."""
        fds = self._held().fds
        extents = self._fields[FIRST_EXTENT:]
        return tuple(
            Plane(fds[descriptor], offset, size, stride, row_bytes, rows)
            for (descriptor, stride, row_bytes, rows), offset, size in zip(
                self.description.planes, extents[::2], extents[1::2]
            )
        )

    @property
    def planes(self) -> tuple[memoryview, ...]:
        """A read-only view of each plane, from its first row, with its padding. They are released with the guard."""
        if not self._views:
            mappings, fields = self._mappings(), self._fields
            self._views = tuple([mappings[fd][fields[at]:fields[at] + fields[at + 1]] for at, fd, _ in self._planes])
        return self._views

    def array(self, plane: int | None = None) -> numpy.typing.NDArray[Any]:
        """A read-only NumPy view of a plane, without its padding. The default is the first, or all of a planar tensor.

        Its shape is (rows, columns), or (rows, columns, channels) where samples are interleaved. For a planar tensor it
        is (channels, rows, columns), and for compressed data (bytes,). Copy it to keep it: once the frame is released
        it shows whatever the buffer is used for next.
        """
        make = arrays().frame_array
        mappings, fields = self._mappings(), self._fields
        places = [(mappings[descriptor].obj, fields[at], fields[at + 1]) for at, descriptor, _ in self._planes]
        array: numpy.typing.NDArray[Any] = make(places, self.description, plane)
        return array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> numpy.typing.NDArray[Any]:
        """`numpy.asarray(frame)` is `frame.array()`."""
        array = self.array()
        if not copy and (dtype is None or dtype == array.dtype):
            return array
        if copy is False:
            raise ValueError(f"A frame of {array.dtype} cannot become {dtype} without a copy.")
        return array.astype(array.dtype if dtype is None else dtype)

    def __dlpack__(self, **request: Any) -> Any:
        """`torch.from_dlpack(frame)` and its kin see `frame.array()`, with no copy. The memory is read-only."""
        return arrays().export(self.array(), request)

    def __dlpack_device__(self) -> tuple[int, int]:
        """The CPU, and its only device."""
        return 1, 0

    def json(self) -> Any:
        """For a stream of results, whose format is "JSON": the document."""
        import json

        if self.format != "JSON":
            raise FramewireError("INVALID_ARGUMENT", f"Only results are JSON, and this frame is {self.format}.")
        with self.read():
            text = bytes(self.planes[0])
        try:
            return json.loads(text)
        except ValueError as error:
            raise FramewireError("FRAME_UNREADABLE", "The frame is not valid JSON. Check what publishes it.") from error

    @contextmanager
    def read(self) -> Iterator[Frame]:
        """A guard like `with frame:`, but the frame is still held afterwards."""
        self._begin()
        try:
            yield self
        finally:
            self._end()

    def release(self) -> None:
        """Gives the lease back. Safe to call twice. A frame that is garbage is released too."""
        self._give_back(False)

    def __enter__(self) -> Frame:
        try:
            self._begin()
        except BaseException:
            self._give_back(False)
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            self._end()
        except FramewireError:
            # An error in the block may come of reading a revoked frame. An interruption does not.
            if kind is None or issubclass(kind, Exception):
                raise
        finally:
            self._give_back(False)

    def __del__(self) -> None:
        if self._buffer is not None:
            self._give_back(False)

    def __reduce__(self) -> NoReturn:
        raise invalid("A frame is a lease, and cannot be copied or pickled. Copy its pixels: frame.array().copy().")

    def __repr__(self) -> str:
        return f"<Frame {self.sequence}: {self.width}x{self.height} {self.format}>"

    def _was_taken(self) -> bool:
        link, fields = self._link, self._fields
        if link.page[PAGE_GENERATIONS + fields[6]] == fields[7]:
            return False
        self._found_revoked = True
        if self._group == link.group:
            link.broken_group = self._group
        return True

    def _held(self) -> Buffer:
        if self._buffer is None or self._link.closed:
            raise FramewireError(
                "FRAME_RELEASED",
                f"Frame {self.sequence} has been released, by the end of its with block, a close or a fork. "
                "Use frame.read() to read it more than once, or copy what you need first.",
            )
        return self._buffer

    def _check(self) -> Buffer:
        buffer = self._held()
        if self._was_taken():
            raise FrameRevoked(
                "FRAME_REVOKED",
                f"The host ran out of memory and took frame {self.sequence} back. Discard what was read from it. "
                "Release frames sooner, or raise the host's memory budget.",
            )
        return buffer

    def _mappings(self) -> list[memoryview]:
        buffer = self._held()
        if not self._guards:
            raise FramewireError("FRAME_UNREADABLE", 'Pixels can be read only inside "with frame:" or frame.read().')
        try:
            return buffer.views or buffer.map()
        except OSError as error:
            remedy = "Check that this process has memory and file descriptors left."
            raise FramewireError("FRAME_UNREADABLE", f"Cannot map the frame: {error.strerror}. {remedy}") from error

    def _begin(self) -> None:
        buffer = self._check()
        if self.description.secure:
            message = "This frame is in secure memory, which the CPU cannot map. Hand frame.layout to a device instead."
            raise FramewireError("FRAME_UNREADABLE", message)
        if buffer.dmabuf and not self._guards:
            buffer.sync(START_READ)
        self._guards += 1

    def _end(self) -> None:
        self._guards -= 1
        if not self._guards and self._buffer is not None:
            self._stop_reading(self._buffer)
        if _NEEDS_FENCE:
            _fence()
        self._check()

    def _stop_reading(self, buffer: Buffer) -> None:
        views, self._views = self._views, ()
        for view in views:
            try:
                view.release()
            except BufferError:
                pass  # Something is using it, and keeps the mapping alive.
        if buffer.dmabuf:
            buffer.sync(END_READ)

    def _give_back(self, unseen: bool) -> None:
        buffer, self._buffer = self._buffer, None
        if buffer is None:
            return
        try:
            if self._guards:
                self._stop_reading(buffer)
        finally:
            if self._found_revoked and not unseen:
                self._link.spoiled += 1
            self._link.release(self._fields[2], unseen)
