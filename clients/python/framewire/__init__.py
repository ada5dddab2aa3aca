"""Receives frames from a Framewire host, with no copy.

    with framewire.connect() as client:
        for frame in client:
            with frame:
                print(frame.sequence, frame.array().mean())
"""

from ._address import default_socket
from ._client import Client, connect
from ._description import Colorimetry, Description, Plane, PlaneLayout
from ._errors import FrameRevoked, FramewireError, Timeout
from ._frame import Frame
from ._session import Event

__all__ = [
    "Client",
    "Colorimetry",
    "Description",
    "Event",
    "Frame",
    "FrameRevoked",
    "FramewireError",
    "Plane",
    "PlaneLayout",
    "Timeout",
    "connect",
    "default_socket",
]
