"""Receives frames from a Framewire host with no copy, or is such a host.

    with framewire.connect() as client:
        for frame in client:
            with frame:
                print(frame.sequence, frame.array().mean())
"""

from typing import TYPE_CHECKING, Any

from ._address import default_socket
from ._client import Client, connect
from ._description import Calibration, Colorimetry, Description, Plane, PlaneLayout
from ._errors import FrameRevoked, FramewireError, Timeout
from ._frame import Frame
from ._session import Event
from ._synchronize import FrameSet, Synchronizer, synchronize

if TYPE_CHECKING:
    from ._host import Host
    from ._imported import ImportedBuffer
    from ._writable import WritableFrame

__all__ = [
    "Calibration",
    "Client",
    "Colorimetry",
    "Description",
    "Event",
    "Frame",
    "FrameRevoked",
    "FrameSet",
    "FramewireError",
    "Host",
    "ImportedBuffer",
    "Plane",
    "PlaneLayout",
    "Synchronizer",
    "Timeout",
    "WritableFrame",
    "connect",
    "default_socket",
    "synchronize",
]


def __getattr__(name: str) -> Any:
    """Publishing is loaded on first use, so that a consumer needs no ctypes."""
    if name not in ("Host", "ImportedBuffer", "WritableFrame"):
        raise AttributeError(f"module 'framewire' has no attribute {name!r}")
    from . import _host

    return getattr(_host, name)
