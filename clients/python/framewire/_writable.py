"""A frame that its producer has yet to publish."""

from __future__ import annotations

import ctypes
import os
import weakref
from typing import TYPE_CHECKING, Any, Callable

from ._description import Description
from ._errors import FramewireError, invalid
from ._frame import Frame
from ._library import library

if TYPE_CHECKING:
    import numpy.typing


def _release(pointer: Any, pid: int) -> None:
    if pid == os.getpid():
        library().framewire_host_release(pointer)


class WritableFrame:
    """A buffer of a host's pool. It still has the bytes of its last use.

    `with host.acquire() as frame:` publishes it at the end of the block, unless that raises. The buffer goes back to
    the pool once no array or view of it is left, so one that the program keeps never shows a later frame.
    """

    def __init__(
        self, pointer: Any, description: Description, publish: Callable[[Any], int], origin: Frame | None
    ) -> None:
        fields = pointer.contents
        count = len(description.planes)
        self._extents = [(fields.planes[index] - fields.planes[0], fields.sizes[index]) for index in range(count)]
        #: None once the frame is released. Every view refers to it.
        self._memory: Any = (ctypes.c_uint8 * sum(self._extents[-1])).from_address(fields.planes[0])
        weakref.finalize(self._memory, _release, pointer, os.getpid()).atexit = False
        fields.unpaced = origin is not None and origin.description.unpaced
        self._pointer = pointer
        self._publish = publish
        self._arrays: list[numpy.typing.NDArray[Any]] = []
        self.description = description
        #: The program may change these until it publishes. They are as in Frame.
        self.timestamp: int = fields.timestamp if origin is None else origin.timestamp
        #: None is worked out from `timestamp`.
        self.wall_clock: int | None = None if origin is None else origin.wall_clock
        self.source: str = fields.source.decode() if origin is None else origin.source
        self.source_sequence: int = fields.source_sequence if origin is None else origin.source_sequence
        #: H.264 and H.265 only. A keyframe must carry its parameter sets.
        self.keyframe = False
        #: Compressed formats only: the number of bytes used.
        self.size: int = fields.sizes[0]

    @property
    def planes(self) -> tuple[memoryview, ...]:
        """A writable view of each plane. Do not write to it once the frame is published."""
        whole = memoryview(self._held()).cast("B")
        return tuple(whole[offset:offset + size] for offset, size in self._extents)

    def array(self, plane: int = 0) -> numpy.typing.NDArray[Any]:
        """A writable NumPy view of a plane, shaped as Frame.array's. It becomes read-only as the frame is published."""
        try:
            from ._arrays import plane_array
        except ImportError as error:
            message = "frame.array() needs NumPy. Run pip install numpy, or use frame.planes."
            raise FramewireError("DEPENDENCY_MISSING", message) from error
        if not 0 <= plane < len(self._extents):
            raise invalid(f"{self.description.format} has planes 0 to {len(self._extents) - 1}, and no plane {plane}.")
        self._arrays.append(plane_array(self._held(), *self._extents[plane], self.description, plane))
        return self._arrays[-1]

    def fill(self, pixels: Any) -> None:
        """Copies a picture in: an array, a list with an array for each plane, or bytes."""
        count = len(self._extents)
        if isinstance(pixels, (list, tuple)):
            if len(pixels) != count:
                raise invalid(f"{self.description.format} needs a list of {count} arrays, not of {len(pixels)}.")
            for index, plane in enumerate(pixels):
                self._copy(plane, self.array(index))
        elif self.description.compressed or isinstance(pixels, (bytes, bytearray, memoryview)):
            self._fill_with_bytes(pixels)
        elif count == 1:
            self._copy(pixels, self.array())
        else:
            # As OpenCV has NV12 and I420: the planes one below another, in rows of the picture's width.
            import numpy

            whole = numpy.frombuffer(self._held(), self.array().dtype)
            width = self.description.width
            self._copy(pixels, whole if whole.size % width else whole.reshape(-1, width))

    def publish(self) -> int:
        """Offers the frame to every consumer, releases it, and returns its sequence number."""
        self._held()
        fields = self._pointer.contents
        for name, most in (("timestamp", 2**63), ("wall_clock", 2**63), ("source_sequence", 2**32), ("size", 2**31)):
            value = 0 if name == "wall_clock" and self.wall_clock is None else getattr(self, name)
            if not isinstance(value, int) or not 0 <= value < most:
                raise invalid(f"{name} must be a whole number from 0 to {most - 1}, not {value!r}.")
        source = str(self.source).encode(errors="replace")
        fields.timestamp, fields.wall_clock = self.timestamp, self.wall_clock or 0
        fields.source, fields.source_sequence = source, self.source_sequence
        fields.keyframe, fields.sizes[0] = bool(self.keyframe), self.size
        sequence = self._publish(self._pointer)
        self.release()
        return sequence

    def release(self) -> None:
        """Gives the frame up, whether or not it was published. Safe to call twice."""
        while self._arrays:
            self._arrays.pop().flags.writeable = False
        self._memory = None

    def __enter__(self) -> WritableFrame:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None and self._memory is not None:
                self.publish()
        finally:
            self.release()

    def _held(self) -> Any:
        if self._memory is None:
            raise FramewireError("FRAME_RELEASED", "The frame has been published or released. Acquire a new one.")
        return self._memory

    def _fill_with_bytes(self, pixels: Any) -> None:
        try:
            data = memoryview(pixels).cast("B")
        except TypeError as error:
            raise invalid(f"{self.description.format} needs bytes, not {type(pixels).__name__}.") from error
        room = len(self._held())
        if self.description.compressed and not 1 <= len(data) <= room:
            raise invalid(f"A frame may have 1 to {room} bytes, and this has {len(data)}. Raise max_frame_size.")
        if not self.description.compressed and len(data) != room:
            raise invalid(f"A frame of this format and size has {room} bytes, not {len(data)}.")
        memoryview(self._memory).cast("B")[:len(data)] = data
        self.size = len(data)

    def _copy(self, given: Any, to: numpy.typing.NDArray[Any]) -> None:
        shape, kind = getattr(given, "shape", None), getattr(given, "dtype", type(given).__name__)
        if shape not in (to.shape, (*to.shape, 1)) or kind != to.dtype:
            width, height, name = self.description[:3]
            raise invalid(
                f"{width}x{height} {name} needs an array of {to.dtype} with the shape {to.shape}, not of {kind} with "
                f"the shape {shape}. Convert it, or give the host another size or format."
            )
        to[...] = given.reshape(to.shape)
