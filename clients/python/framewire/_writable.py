"""A frame that its producer has yet to publish."""

from __future__ import annotations

import ctypes
import functools
import operator
import weakref
from typing import TYPE_CHECKING, Any, Callable, Sequence

from ._description import Calibration, Description, Plane, View
from ._errors import FramewireError, invalid
from ._frame import Frame, arrays
from ._library import Writable, library
from ._numbers import check_whole
from ._structs import check_numbers, lens_of, origin_of
from ._wire import calibration_of

if TYPE_CHECKING:
    import numpy.typing

_LIMITS = (("timestamp", 2**63), ("wall_clock", 2**63), ("source_sequence", 2**32), ("size", 2**31), ("lost", 2**32))


class Lease:
    """Has the pointer that the C library fills in as it lends a frame, and releases that frame once it is garbage.

    It is made before the frame is acquired, and its end runs no Python code. So there is no moment at which an
    exception from a signal's handler, such as KeyboardInterrupt, could lose the buffer.
    """

    __del__ = property(operator.attrgetter("_release"))
    #: Does nothing, for a lease whose __init__ was interrupted.
    _release: Callable[[], object] = tuple

    def __init__(self) -> None:
        self.pointer = ctypes.POINTER(Writable)()
        self._release = functools.partial(library().framewire_host_release, self.pointer)


class WritableFrame:
    """A buffer of a host's pool, or an imported one. It still has the bytes of its last use.

    `with host.acquire() as frame:` publishes it at the end of the block, unless that raises. The buffer goes back to
    the pool once no array or view of it is left, so one that the program keeps never shows a later frame. What is
    written through such a view after publishing reaches no consumer.
    """

    def __init__(
        self, lease: Lease, description: Description, publish: Callable[[Any], int], origin: Frame | None
    ) -> None:
        pointer = lease.pointer
        fields = pointer.contents
        count = len(description.planes)
        self._extents = [(plane.offset, plane.size) for plane in fields.layout[:count]]
        #: An imported buffer is not mapped.
        self._mapped = bool(fields.planes[0])
        length = sum(self._extents[-1]) if self._mapped else 0
        #: None once the frame is released. Every view refers to it.
        self._memory: Any = (ctypes.c_uint8 * length).from_address(fields.planes[0] or ctypes.addressof(fields))
        self._memory.lease = lease
        self._viewed = weakref.ref(self._memory)
        if origin is not None:
            library().framewire_copy_origin(pointer, origin_of(origin))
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
        #: Frames that the program itself lost just before this one. The losses of its origin are added.
        self.lost = 0
        #: The same for frames in the same buffer, and never used again by this host: a key for a cache of imports.
        self.buffer_id: int = fields.buffer_id

    @property
    def view(self) -> View:
        """As in Description. It starts as the origin's, and the program may set it."""
        a, b, c, d, e, f = self._fields().view
        return a, b, c, d, e, f

    @view.setter
    def view(self, view: View) -> None:
        self._fields().view[:] = check_numbers("view", view, 6, 6)

    @property
    def calibration(self) -> Calibration | None:
        """The host's, or else the origin's for this frame's size. The program may set it."""
        lens = self._fields().calibration
        return calibration_of(lens.model, lens.numbers[:])

    @calibration.setter
    def calibration(self, calibration: Calibration | None) -> None:
        self._fields().calibration = lens_of(calibration)

    @property
    def undistorted(self) -> bool:
        """As in Description. It starts as the origin's, and the program may set it."""
        return bool(self._fields().undistorted)

    @undistorted.setter
    def undistorted(self, undistorted: bool) -> None:
        self._fields().undistorted = bool(undistorted)

    @property
    def layout(self) -> tuple[Plane, ...]:
        """Where each plane is, for a device to fill. The device must have finished before the frame is published."""
        return tuple(
            Plane(place.fd, place.offset, place.size, place.stride, shape.row_bytes, shape.rows)
            for place, shape in zip(self._fields().layout, self.description.planes)
        )

    @property
    def planes(self) -> tuple[memoryview, ...]:
        """A writable view of each plane."""
        whole = memoryview(self._mapping()).cast("B")
        return tuple(whole[offset:offset + size] for offset, size in self._extents)

    def array(self, plane: int | None = None) -> numpy.typing.NDArray[Any]:
        """A writable NumPy view, shaped as Frame.array's. It becomes read-only as the frame is published."""
        places = [(self._mapping(), offset, size) for offset, size in self._extents]
        self._arrays.append(arrays().frame_array(places, self.description, plane))
        return self._arrays[-1]

    def fill(self, pixels: Any) -> None:
        """Copies a picture in: an array, a list with an array for each plane, or bytes."""
        count = len(self._extents)
        if self.description.format == "JSON" and not isinstance(pixels, (bytes, bytearray, memoryview)):
            raise invalid(
                f'Results are a dict, as in host.publish({{"detections": [...]}}), or the bytes of its JSON, not '
                f"{type(pixels).__name__}."
            )
        if isinstance(pixels, (list, tuple)):
            if len(pixels) != count:
                raise invalid(f"{self.description.format} needs a list of {count} arrays, not of {len(pixels)}.")
            for index, plane in enumerate(pixels):
                self._copy(plane, self.array(index))
        elif self.description.compressed or isinstance(pixels, (bytes, bytearray, memoryview)):
            self._fill_with_bytes(pixels)
        elif count == 1 or self.array().ndim > self.array(0).ndim:
            self._copy(pixels, self.array())
        else:
            # As OpenCV has NV12 and I420: the planes one below another, in rows of the picture's width.
            import numpy

            whole = numpy.frombuffer(self._unpadded(), self.array().dtype)
            width = self.description.width
            self._copy(pixels, whole if whole.size % width else whole.reshape(-1, width))

    def publish(self) -> int:
        """Offers the frame to every consumer, releases it, and returns its sequence number."""
        fields = self._fields()
        numbers = {}
        for name, most in _LIMITS:
            value = 0 if name == "wall_clock" and self.wall_clock is None else getattr(self, name)
            numbers[name] = check_whole(name, value, 0, most - 1)
        source = str(self.source).encode(errors="replace")
        fields.timestamp, fields.wall_clock = numbers["timestamp"], numbers["wall_clock"]
        fields.source, fields.source_sequence = source, numbers["source_sequence"]
        fields.keyframe, fields.sizes[0] = bool(self.keyframe), numbers["size"]
        fields.lost = numbers["lost"]
        sequence = self._publish(self._pointer)
        self.release()
        return sequence

    def release(self) -> None:
        """Gives the frame up, whether or not it was published. Safe to call twice."""
        while self._arrays:
            self._arrays.pop().flags.writeable = False
        self._memory = None
        # The flag stops neither a slice that was taken earlier, nor a memoryview, nor OpenCV.
        kept = self._viewed()
        if kept is not None and library().framewire_host_detach(self._pointer) != 0:
            message = "There is no memory to part the frame from the views that are left of it. Delete them sooner."
            raise FramewireError("MEMORY_UNAVAILABLE", message)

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

    def _fields(self) -> Any:
        self._held()
        return self._pointer.contents

    def _mapping(self) -> Any:
        memory = self._held()
        if not self._mapped:
            raise FramewireError("FRAME_UNREADABLE", "An imported buffer is not mapped. Fill it by its own means.")
        return memory

    def _unpadded(self) -> Any:
        if any(plane.stride != plane.row_bytes for plane in self.description.planes):
            raise invalid("With stride_alignment this frame's rows are padded. Give an array for each plane.")
        return self._mapping()

    def _crop(self, origin: Frame, crop: Sequence[float]) -> None:
        library().framewire_copy_cropped_origin(self._pointer, origin_of(origin), *crop)

    def _fill_with_bytes(self, pixels: Any) -> None:
        try:
            data = memoryview(pixels).cast("B")
        except TypeError as error:
            raise invalid(f"{self.description.format} needs bytes, not {type(pixels).__name__}.") from error
        room = len(self._unpadded())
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
