"""NumPy views of planes. It is imported on first use, as NumPy is optional."""

from __future__ import annotations

import re
from types import SimpleNamespace
from typing import Any, Sequence

import numpy
import numpy.typing

from ._description import Description
from ._errors import FramewireError, invalid

#: Formats whose samples, or whole pixels, are little-endian words of 16 bits.
_WORDS = frozenset(
    "Y10 Y12 Y16 Z16 P010 RGBP XR15 RG10 RG12 RG16 BG10 BG12 BYR2 BA10 BA12 GR16 GB10 GB12 GB16".split()
)

#: Framewire's own model-ready formats. The last letter gives the type.
_TENSOR = re.compile("(?:[RB][34]|Y[12])([IP])([UIFSR])")

#: The first NumPy that can tell a consumer of DLPack that memory is read-only.
_MARKS_READ_ONLY = numpy.lib.NumpyVersion(numpy.__version__) >= "2.1.0"


def frame_array(
    places: Sequence[tuple[Any, int, int]], description: Description, plane: int | None
) -> numpy.typing.NDArray[Any]:
    """`places` has each plane's mapping, offset and size."""
    if plane is not None:
        if not 0 <= plane < len(places):
            raise invalid(f"{description.format} has planes 0 to {len(places) - 1}, and no plane {plane}.")
        return _plane_array(*places[plane], description, plane)
    first = _plane_array(*places[0], description, 0)
    tensor = _TENSOR.fullmatch(description.format)
    if not tensor or tensor[1] != "P" or len(places) < 2:
        return first
    mapping, start, _ = places[0]
    step = places[1][1] - start
    for index, (layout, (_, offset, _)) in enumerate(zip(description.planes, places)):
        if layout != description.planes[0] or offset != start + index * step:
            message = "This tensor's channels are not evenly spaced in one buffer. Take each with frame.array(plane)."
            raise FramewireError("FORMAT_UNSUPPORTED", message)
    return numpy.ndarray((len(places), *first.shape), first.dtype, mapping, start, (step, *first.strides))


def export(array: Any, request: dict[str, Any]) -> Any:
    """A DLPack capsule of a read-only array."""
    if not hasattr(array, "__dlpack__"):
        raise FramewireError("DEPENDENCY_MISSING", "DLPack needs NumPy 1.22 or later. Run pip install -U numpy.")
    if _MARKS_READ_ONLY and (request.get("max_version") or (0, 0))[0] >= 1:
        return array.__dlpack__(**request)
    if request.get("dl_device") not in (None, (1, 0)):
        raise BufferError("A frame can be exported to the CPU only. For a GPU, import frame.layout.")
    # Before its version 1 DLPack has no mark for read-only memory, so NumPy refuses it. The mapping still forbids
    # writing.
    interface = {**array.__array_interface__, "data": (array.ctypes.data, False)}
    unmarked: Any = numpy.asarray(SimpleNamespace(__array_interface__=interface, owner=array))
    return (unmarked.copy() if request.get("copy") else unmarked).__dlpack__(stream=request.get("stream"))


def _plane_array(
    mapping: Any, offset: int, size: int, description: Description, index: int
) -> numpy.typing.NDArray[Any]:
    _, stride, row_bytes, rows = description.planes[index]
    if rows == 0:
        return numpy.ndarray((size,), numpy.uint8, mapping, offset)
    tensor = _TENSOR.fullmatch(description.format)
    if tensor:
        kind = numpy.dtype({"U": "u1", "I": "i1"}.get(tensor[2], "<f4"))
        pixel = row_bytes // max(1, description.width)
        full = (rows, description.width, pixel // kind.itemsize)
        axes = 3 if full[2] > 1 else 2
        return numpy.ndarray(full[:axes], kind, mapping, offset, (stride, pixel, kind.itemsize)[:axes])
    item = 2 if description.format in _WORDS else 1
    if index == 0:
        channels = max(1, row_bytes // item // max(1, description.width))
    else:
        channels = 2 if len(description.planes) == 2 else 1
    dimensions = 3 if channels > 1 else 2
    shape = (rows, row_bytes // (item * channels), channels)[:dimensions]
    strides = (stride, item * channels, item)[:dimensions]
    # The array refers to the mapping itself, and so keeps it alive.
    return numpy.ndarray(shape, f"<u{item}", mapping, offset, strides)
