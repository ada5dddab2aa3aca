"""Memory that a program got elsewhere, made ready to publish."""

from __future__ import annotations

import ctypes
import os
import threading
from typing import Callable, Sequence

from ._errors import FramewireError
from ._frame import Frame
from ._library import library
from ._writable import WritableFrame


class ImportedBuffer:
    """`host.import_buffer` makes one. It can be published any number of times, and is never revoked."""

    def __init__(self, handle: ctypes.c_void_p, acquire: Callable[..., WritableFrame], lock: threading.RLock) -> None:
        self._handle = handle
        self._acquire = acquire
        #: The host's lock.
        self._lock = lock
        self._library = library()
        self._pid = os.getpid()

    def acquire(
        self, origin: Frame | None = None, *, crop: Sequence[float] | None = None, timeout: float | None = None
    ) -> WritableFrame:
        """Waits until nobody holds the buffer's last frame, and gives a frame as `Host.acquire` does.

        Fill the buffer only after this call. It raises Timeout if `timeout` seconds pass first. After an error with the
        code BUFFER_ABANDONED somebody may read the buffer for good: close it, and never fill it again.
        """
        return self._acquire(self, origin, crop, timeout)

    def close(self) -> None:
        """A frame that is held stays valid. Safe to call twice."""
        # The child of a fork has none of the host's threads, one of which may have held the lock.
        if self._pid != os.getpid():
            return
        with self._lock:
            handle, self._handle = self._handle, ctypes.c_void_p()
            self._library.framewire_buffer_close(handle)

    def __enter__(self) -> ImportedBuffer:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        if self._handle:
            self.close()

    def _open_handle(self) -> ctypes.c_void_p:
        if not self._handle:
            raise FramewireError("CLOSED", "The imported buffer is closed. Import it again.")
        return self._handle
