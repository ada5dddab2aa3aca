"""A host's buffer, in this process."""

from __future__ import annotations

import errno
import fcntl
import mmap
import os
import struct
from typing import Callable

from ._errors import Malformed

# From linux/dma-buf.h. The number is _IOW('b', 0, __u64), which a few architectures encode in their own way.
_WRITES = 4 << 29 if os.uname().machine.startswith(("ppc", "mips", "sparc")) else 1 << 30
_DMA_BUF_IOCTL_SYNC = _WRITES | 8 << 16 | ord("b") << 8
START_READ = struct.pack("Q", 1)
END_READ = struct.pack("Q", 1 | 4)
# From linux/fcntl.h. A Python that was built against old headers, as conda-forge's is, lacks both names.
_F_GET_SEALS = 1034
_F_SEAL_SHRINK = 2
_MAP_FLAGS = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)


def is_sealed(fd: int) -> bool:
    """A file that could shrink under its mapping would be SIGBUS."""
    try:
        return bool(fcntl.fcntl(fd, _F_GET_SEALS) & _F_SEAL_SHRINK)
    except OSError:
        return False


def _sync(fd: int, flags: bytes) -> None:
    while True:
        try:
            fcntl.ioctl(fd, _DMA_BUF_IOCTL_SYNC, flags)
            return
        except (InterruptedError, BlockingIOError):
            continue


def _is_dmabuf(fd: int) -> bool:
    """Python has no fstatfs. But a dma-buf, unlike a file, knows this ioctl, and finds fault with empty flags."""
    try:
        _sync(fd, bytes(8))
    except OSError as error:
        return error.errno == errno.EINVAL
    return False


def map_read_only(fd: int, size: int) -> memoryview:
    """Nothing ever closes the mapping. It goes with its last view, so that no view can dangle."""
    return memoryview(mmap.mmap(fd, size, _MAP_FLAGS, mmap.PROT_READ))


class Buffer:
    """Its descriptors close when neither its slot nor a frame refers to it."""

    __slots__ = ("fds", "sizes", "dmabuf", "views")

    def __init__(self, fds: list[int]) -> None:
        """Takes the descriptors out of the list."""
        self.fds = fds.copy()
        fds.clear()
        self.sizes = [os.fstat(fd).st_size for fd in self.fds]
        self.dmabuf = not all(map(is_sealed, self.fds))
        #: Empty until it is first read.
        self.views: list[memoryview] = []
        if not self.fds or (self.dmabuf and not all(map(_is_dmabuf, self.fds))):
            raise Malformed("a BUFFER that is neither a dma-buf nor a sealed memfd")

    def map(self) -> list[memoryview]:
        self.views = [map_read_only(fd, size) if size else memoryview(b"") for fd, size in zip(self.fds, self.sizes)]
        return self.views

    def sync(self, edge: bytes) -> None:
        for fd in self.fds:
            _sync(fd, edge)

    # The default outlives the module, which may be gone when the interpreter exits.
    def __del__(self, close: Callable[[int], None] = os.close) -> None:
        for fd in self.fds:
            close(fd)
