"""Publishing. The C library keeps the lease rules, on threads that need no interpreter lock."""

from __future__ import annotations

import atexit
import ctypes
import logging
import math
import os
import threading
import weakref
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Sequence

from ._description import Description, PlaneLayout
from ._errors import FramewireError, invalid
from ._frame import Frame
from ._library import Options, WarningHandler, Writable, library
from ._wire import colorimetry_of
from ._writable import WritableFrame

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


def _whole(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, int) and not isinstance(value, bool) and least <= value <= most:
        return value
    raise invalid(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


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
        return _whole("fps[0]", fps[0], 1, 2**32 - 1), _whole("fps[1]", fps[1], 1, 2**32 - 1)
    if not isinstance(fps, (int, float)) or not 0.001 <= fps <= 10_000:
        raise invalid(f"fps must be from 0.001 to 10000, or a numerator and a denominator, not {fps!r}.")
    return Fraction(round(fps * 1000), 1000).as_integer_ratio()


def _ids(name: str, ids: Sequence[int] | None) -> Any:
    return None if ids is None else (ctypes.c_uint32 * len(ids))(*[_whole(name, each, 0, 2**32 - 2) for each in ids])


class Host:
    """Hands frames of one format to consumers in other processes, by the five lease rules.

    `path` is a path, an abstract "@name", or None for the default socket. `format` is a V4L2 fourcc or a common alias,
    such as "NV12", "BGR" or "GREY". `source` is the name that frames have as theirs. The rest are as in the C library.
    Warnings go to the logger "framewire". Leaving a `with` block ends the stream.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        width: int,
        height: int,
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
    ) -> None:
        self._handle = ctypes.c_void_p()
        self._pid = os.getpid()
        self._lock = threading.RLock()
        options = Options(
            size=ctypes.sizeof(Options),
            width=_whole("width", width, 1, 16384),
            height=_whole("height", height, 1, 16384),
            format=_text("format", format),
            rate=_rate(fps),
            source=_text("source", source),
            budget=0 if budget is None else _whole("budget", budget, 1, 2**40),
            max_frame_size=0 if max_frame_size is None else _whole("max_frame_size", max_frame_size, 1, 2**30),
            max_consumers=_whole("max_consumers", max_consumers, 1, 4096),
            file_mode=0 if file_mode is None else _whole("file_mode", file_mode, 1, 0o777),
            group=_text("group", str(group) if isinstance(group, int) else group),
            allow_uids=_ids("Each of allow_uids", allow_uids),
            allow_gids=_ids("Each of allow_gids", allow_gids),
            allow_uid_count=len(allow_uids or ()),
            allow_gid_count=len(allow_gids or ()),
            on_warning=_ON_WARNING,
        )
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

    def wants_keyframe(self) -> bool:
        """Whether a consumer of an H.264 or H.265 stream has begun to wait for a keyframe since the last call."""
        with self._lock:
            return bool(self._library.framewire_host_wants_keyframe(self._handle))

    def acquire(self, origin: Frame | None = None) -> WritableFrame:
        """A frame of the host's own memory to draw into. It never waits for a consumer.

        With an `origin`, it has that frame's source, source sequence and times of capture. If that frame's stream is
        unpaced, publishing waits until every consumer has room, so that the run loses no frame.
        """
        pointer = ctypes.POINTER(Writable)()
        with self._lock:
            self._check(self._library.framewire_host_acquire(self._open_handle(), ctypes.byref(pointer)))
        return WritableFrame(pointer, self.description, self._publish, origin)

    def publish(
        self,
        pixels: numpy.typing.NDArray[Any] | Sequence[numpy.typing.NDArray[Any]] | bytes,
        origin: Frame | None = None,
        *,
        timestamp: int | None = None,
        keyframe: bool = False,
    ) -> int:
        """Copies a picture once, offers it to every consumer, and returns its sequence number.

        `pixels` is an array, a list with an array for each plane, or bytes. `keyframe` is for H.264 and H.265.
        """
        frame = self.acquire(origin)
        try:
            frame.fill(pixels)
            frame.keyframe = keyframe
            if timestamp is not None:
                frame.timestamp, frame.wall_clock = timestamp, None
            return frame.publish()
        finally:
            frame.release()

    def end(self, error: str | None = None, timeout: float = 2) -> None:
        """Ends the stream, and closes. Consumers get `timeout` seconds to take the frames that wait for them.

        Then their loops end; or with an `error` they hear it, and wait for a new host.
        """
        if not isinstance(timeout, (int, float)) or not timeout >= 0:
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

    def _publish(self, pointer: Any) -> int:
        sequence = ctypes.c_uint64()
        with self._lock:
            self._check(self._library.framewire_host_publish(self._open_handle(), pointer, ctypes.byref(sequence)))
        return sequence.value

    def _check(self, status: int) -> None:
        if status != 0:
            code = self._library.framewire_status_name(status).decode()
            message = self._library.framewire_host_error(self._handle).decode(errors="replace")
            raise FramewireError("MEMORY_UNAVAILABLE" if code == "NO_RESOURCES" else code, message)

    def _describe(self) -> Description:
        given = self._library.framewire_host_format(self._handle).contents
        return Description(
            width=given.width,
            height=given.height,
            format=given.name.decode(),
            fourcc=given.fourcc,
            drm_fourcc=given.drm_fourcc,
            modifier=0,
            rate=(given.rate[0], given.rate[1]) if given.rate[0] else None,
            colorimetry=colorimetry_of(bytes(given.colorimetry)),
            memory="memfd",
            compressed=given.compressed,
            inter_frame=given.inter_frame,
            secure=False,
            planes=tuple(PlaneLayout(0, it.stride, it.row_bytes, it.rows) for it in given.planes[:given.plane_count]),
        )
