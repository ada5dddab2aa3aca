"""NumPy views of planes. It is imported on first use, as NumPy is optional."""

from __future__ import annotations

import re
from typing import Any

import numpy
import numpy.typing

from ._description import Description

#: Formats whose samples, or whole pixels, are little-endian words of 16 bits.
_WORDS = frozenset(
    "Y10 Y12 Y16 Z16 P010 RGBP XR15 RG10 RG12 RG16 BG10 BG12 BYR2 BA10 BA12 GR16 GB10 GB12 GB16".split()
)

#: Framewire's own model-ready formats. The last letter gives the type.
_TENSOR = re.compile("(?:[RB][34]|Y[12])[IP]([UIFSR])")


def plane_array(
    mapping: Any, offset: int, size: int, description: Description, index: int
) -> numpy.typing.NDArray[Any]:
    _, stride, row_bytes, rows = description.planes[index]
    if rows == 0:
        return numpy.ndarray((size,), numpy.uint8, mapping, offset)
    tensor = _TENSOR.fullmatch(description.format)
    if tensor:
        kind = numpy.dtype({"U": "u1", "I": "i1"}.get(tensor[1], "<f4"))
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
