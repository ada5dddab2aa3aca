"""Publishing. The C library keeps the lease rules, on threads that need no interpreter lock."""

from __future__ import annotations

import atexit
import ctypes
import logging
import math
import os
import threading
import time
import weakref
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Callable, Mapping, Sequence

from ._client import _deadline
from ._description import Calibration, Description
from ._errors import FramewireError, Timeout, invalid
from ._frame import Frame
from ._imported import ImportedBuffer
from ._library import DevicePlane, Options, WarningHandler, library
from ._numbers import as_real, as_whole, check_whole
from ._results import encode_results
from ._structs import check_numbers, description_of, lens_of
from ._writable import Lease, WritableFrame

if TYPE_CHECKING:
    import numpy.typing

_LOG = logging.getLogger("framewire")
_ON_WARNING = WarningHandler(lambda _, text: _LOG.warning("%s", text.decode(errors="replace")))
_OPEN: weakref.WeakSet[Host] = weakref.WeakSet()


@atexit.register
def _close_all() -> None:
    """A host's threads must not call into an interpreter that is shutting down."""
    for host in list(_OPEN):
        host.close()


def _text(name: str, value: object) -> bytes | None:
    if value is None:
        return None
    if isinstance(value, (str, os.PathLike)) and b"\0" not in os.fsencode(value):
        return os.fsencode(value)
    raise invalid(f"{name} must be text, not {value!r}.")


def _rate(fps: float | tuple[int, int] | None) -> tuple[int, int]:
    if fps is None:
        return 0, 0
    if isinstance(fps, tuple) and len(fps) == 2:
        return check_whole("fps[0]", fps[0], 1, 2**32 - 1), check_whole("fps[1]", fps[1], 1, 2**32 - 1)
    if not 0.001 <= as_real(fps) <= 10_000:
        raise invalid(f"fps must be from 0.001 to 10000, or a numerator and a denominator, not {fps!r}.")
    return Fraction(round(as_real(fps) * 1000), 1000).as_integer_ratio()


def _ids(name: str, ids: Sequence[int] | None) -> Any:
    if ids is None:
        return None
    return (ctypes.c_uint32 * len(ids))(*[check_whole(name, each, 0, 2**32 - 2) for each in ids])


def _side(name: str, value: int | None, format: object) -> int:
    return 0 if value is None and str(format).upper() == "JSON" else check_whole(name, value, 1, 16384)


def _set_picture(
    options: Options,
    width: int | None,
    height: int | None,
    format: str,
    fps: float | tuple[int, int] | None,
    calibration: Calibration | None,
) -> None:
    options.width = _side("width", width, format)
    options.height = _side("height", height, format)
    options.format = _text("format", format)
    options.rate = _rate(fps)
    options.calibration = ctypes.pointer(lens_of(calibration))


def _check_origin(origin: object, crop: Sequence[float] | None) -> list[float] | None:
    """Returns the crop's numbers."""
    if not isinstance(origin, Frame) and (origin is not None or crop is not None):
        raise invalid(f"origin must be a frame that a client has received, not {origin!r:.80}.")
    numbers = None if crop is None else check_numbers("crop", crop, 4, 4)
    if numbers and min(numbers[2:]) <= 0:
        raise invalid(f"crop must be x, y, width and height, with both sides above 0, not {crop!r:.80}.")
    return numbers


class Host:
    """Hands frames to consumers in other processes, by the five lease rules.

    `path` is a path, an abstract "@name", or None for the default socket. `format` is a V4L2 fourcc or a common alias,
    such as "NV12", "BGR" or "GREY"; a tensor's, such as "R3PF"; or "JSON" for results, which need no size. `source` is
    the name that frames have as theirs. The rest are as in the C library.
    Warnings go to the logger "framewire". Leaving a `with` block ends the stream.
    """

    _handle: ctypes.c_void_p
    _pid: int
    _lock: threading.RLock

    def __new__(cls, *_: object, **__: object) -> Host:
        # __del__ needs these even when __init__ never starts, as after an unknown keyword.
        host = super().__new__(cls)
        host._handle = ctypes.c_void_p()
        host._pid = os.getpid()
        host._lock = threading.RLock()
        return host

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        width: int | None = None,
        height: int | None = None,
        format: str,
        fps: float | tuple[int, int] | None = None,
        source: str | None = None,
        budget: int | None = None,
        max_frame_size: int | None = None,
        max_consumers: int = 256,
        file_mode: int | None = None,
        group: str | int | None = None,
        allow_uids: Sequence[int] | None = None,
        allow_gids: Sequence[int] | None = None,
        memory: str = "memfd",
        stride_alignment: int = 1,
        calibration: Calibration | None = None,
    ) -> None:
        options = Options(
            size=ctypes.sizeof(Options),
            source=_text("source", source),
            budget=0 if budget is None else check_whole("budget", budget, 1, 2**40),
            max_frame_size=0 if max_frame_size is None else check_whole("max_frame_size", max_frame_size, 1, 2**30),
            max_consumers=check_whole("max_consumers", max_consumers, 1, 4096),
            file_mode=0 if file_mode is None else check_whole("file_mode", file_mode, 1, 0o777),
            group=_text("group", group if as_whole(group) is None else str(group)),
            allow_uids=_ids("Each of allow_uids", allow_uids),
            allow_gids=_ids("Each of allow_gids", allow_gids),
            allow_uid_count=0 if allow_uids is None else len(allow_uids),
            allow_gid_count=0 if allow_gids is None else len(allow_gids),
            on_warning=_ON_WARNING,
            memory=_text("memory", memory),
            stride_alignment=check_whole("stride_alignment", stride_alignment, 1, 4096),
        )
        _set_picture(options, width, height, format, fps, calibration)
        self._options = options
        self._library = library()
        try:
            self._check(self._library.framewire_host_open(_text("path", path), options, ctypes.byref(self._handle)))
        except FramewireError:
            self.close()
            raise
        #: The format of its frames.
        self.description = self._describe()
        _OPEN.add(self)

    @property
    def consumers(self) -> int:
        """The number of consumers that are connected."""
        with self._lock:
            return int(self._library.framewire_host_consumers(self._handle))

    def wait_for(self, consumers: int = 1, timeout: float | None = None) -> None:
        """Waits until this many consumers are connected, so that they get the first frame.

        It raises Timeout if `timeout` seconds pass first.
        """
        count = check_whole("consumers", consumers, 0, 4096)
        self._wait(lambda host: int(self._library.framewire_host_wait_for(host, count, 0)), timeout, 0.01)

    def set_format(
        self,
        *,
        width: int | None = None,
        height: int | None = None,
        format: str,
        fps: float | tuple[int, int] | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        """Changes the frames that are acquired from now on, unless the format is the same. Consumers stay connected."""
        # The copy points to the texts of the first options, which stay.
        options = Options.from_buffer_copy(self._options)
        _set_picture(options, width, height, format, fps, calibration)
        with self._lock:
            self._check(self._library.framewire_host_set_format(self._open_handle(), options))
            self.description = self._describe()

    def import_buffer(self, planes: Sequence[tuple[int, int, int]], modifier: int = 0) -> ImportedBuffer:
        """Makes memory from elsewhere, such as a GPU, ready to publish. It has the host's present size and format.

        `planes` has the descriptor, the offset and the stride of each plane. The descriptors are dma-bufs, or memfds
        that are sealed against shrinking, and are duplicated.
        """
        if not isinstance(planes, (list, tuple)) or any(not isinstance(it, tuple) or len(it) != 3 for it in planes):
            raise invalid(f"planes must be a list of (fd, offset, stride), not {planes!r:.80}.")
        given = (DevicePlane * len(planes))()
        for place, plane in zip(given, planes):
            numbers = [check_whole("Each number of planes", it, 0, 2**31 - 1) for it in plane]
            place.fd, place.offset, place.stride = numbers
        modifier = check_whole("modifier", modifier, 0, 2**64 - 1)
        handle = ctypes.c_void_p()
        with self._lock:
            host = self._open_handle()
            self._check(self._library.framewire_host_import(host, given, len(given), modifier, ctypes.byref(handle)))
        return ImportedBuffer(handle, self._acquire_imported, self._lock)

    def wants_keyframe(self) -> bool:
        """Whether a consumer of an H.264 or H.265 stream has begun to wait for a keyframe since the last call."""
        with self._lock:
            return bool(self._library.framewire_host_wants_keyframe(self._handle))

    def acquire(self, origin: Frame | None = None, *, crop: Sequence[float] | None = None) -> WritableFrame:
        """A frame of the host's own memory to draw into.

        With an `origin`, it has that frame's source, source sequence, times, view and calibration, and passes on the
        frames that were lost before it. It is taken to show all of the origin, or the `crop` of it, which is x, y,
        width and height in the origin's pixels. If the origin's stream is unpaced, acquiring and publishing wait for
        the consumers, so that the run loses no frame. Otherwise they never do.
        """
        numbers = _check_origin(origin, crop)
        lease = Lease()
        with self._lock:
            self._check(self._library.framewire_host_acquire(self._open_handle(), ctypes.byref(lease.pointer)))
            return self._wrap(lease, self.description, origin, numbers)

    def publish(
        self,
        pixels: numpy.typing.NDArray[Any] | Sequence[numpy.typing.NDArray[Any]] | bytes | Mapping[str, Any],
        origin: Frame | None = None,
        *,
        timestamp: int | None = None,
        keyframe: bool = False,
        crop: Sequence[float] | None = None,
    ) -> int:
        """Copies a picture once, offers it to every consumer, and returns its sequence number.

        `pixels` is an array, a list with an array for each plane, or bytes. For the format "JSON" it is a dict of
        results, whose boxes are in shares of the origin's size. `keyframe` is for H.264 and H.265.
        """
        frame = self.acquire(origin, crop=crop)
        try:
            frame.keyframe = keyframe
            if timestamp is not None:
                frame.timestamp, frame.wall_clock = timestamp, None
            frame.fill(encode_results(pixels, frame, origin) if isinstance(pixels, Mapping) else pixels)
            return frame.publish()
        finally:
            frame.release()

    def end(self, error: str | None = None, timeout: float = 2) -> None:
        """Ends the stream, and closes. Consumers get `timeout` seconds to take the frames that wait for them.

        Then their loops end; or with an `error` they hear it, and wait for a new host.
        """
        if not as_real(timeout) >= 0:
            raise invalid(f"timeout must be a number of seconds, not {timeout!r}.")
        milliseconds = -1 if timeout > 2e6 else math.ceil(timeout * 1000)
        text = None if error is None else str(error).encode(errors="replace")
        with self._lock:
            if self._pid == os.getpid():
                self._library.framewire_host_end(self._handle, text, milliseconds)
            self.close()

    def close(self) -> None:
        """Stops at once. Consumers keep the frames that they hold, and wait for a new host. Safe to call twice."""
        with self._lock:
            handle, self._handle = self._handle, ctypes.c_void_p()
            # The child of a fork has none of the host's threads, and must leave the socket to its parent.
            if handle and self._pid == os.getpid():
                self._library.framewire_host_close(handle)

    def __enter__(self) -> Host:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, *_: object) -> None:
        if kind is None or issubclass(kind, Exception):
            self.end(None if kind is None else f"{kind.__name__}: {error}")
        else:
            self.close()

    def __del__(self) -> None:
        self.close()

    def _open_handle(self) -> ctypes.c_void_p:
        if not self._handle or self._pid != os.getpid():
            raise FramewireError("CLOSED", "The host is closed, or belongs to this process's parent. Make a new one.")
        return self._handle

    def _wait(self, attempt: Callable[[ctypes.c_void_p], int], timeout: float | None, interval: float) -> None:
        """Sleeps without the lock, so that other threads can publish, or close the host."""
        deadline = _deadline(timeout)
        while True:
            try:
                with self._lock:
                    return self._check(attempt(self._open_handle()))
            except Timeout:
                if time.monotonic() >= deadline:
                    raise
            time.sleep(interval)

    def _wrap(
        self, lease: Lease, description: Description, origin: Frame | None, crop: list[float] | None
    ) -> WritableFrame:
        frame = WritableFrame(lease, description, self._publish, origin)
        if origin is not None and crop is not None:
            frame._crop(origin, crop)
        return frame

    def _acquire_imported(
        self, buffer: ImportedBuffer, origin: Frame | None, crop: Sequence[float] | None, timeout: float | None
    ) -> WritableFrame:
        numbers = _check_origin(origin, crop)
        lease = Lease()
        acquire = self._library.framewire_buffer_acquire
        self._wait(lambda _: int(acquire(buffer._open_handle(), 0, ctypes.byref(lease.pointer))), timeout, 0.001)
        return self._wrap(lease, description_of(lease.pointer.contents.format.contents), origin, numbers)

    def _publish(self, pointer: Any) -> int:
        sequence = ctypes.c_uint64()
        with self._lock:
            self._check(self._library.framewire_host_publish(self._open_handle(), pointer, ctypes.byref(sequence)))
        return sequence.value

    def _check(self, status: int) -> None:
        if status != 0:
            code = self._library.framewire_status_name(status).decode()
            message = self._library.framewire_host_error(self._handle).decode(errors="replace")
            kind = Timeout if code == "TIMEOUT" else FramewireError
            raise kind("MEMORY_UNAVAILABLE" if code == "NO_RESOURCES" else code, message)

    def _describe(self) -> Description:
        return description_of(self._library.framewire_host_format(self._handle).contents)
