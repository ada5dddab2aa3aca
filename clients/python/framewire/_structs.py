"""Turns the package's types into the C library's structs, and back."""

from __future__ import annotations

import ctypes
import functools
import math
from typing import Any

from ._description import Calibration, Description, PlaneLayout
from ._errors import invalid
from ._frame import Frame
from ._library import Format, Lens, Origin
from ._wire import FIELD_ORDERS, calibration_of, colorimetry_of


def check_numbers(name: str, values: Any, least: int, most: int) -> list[float]:
    try:
        numbers = [] if isinstance(values, (str, bytes)) else [float(value) for value in values]
        if least <= len(numbers) <= most and all(map(math.isfinite, numbers)):
            return numbers
    except (TypeError, ValueError):
        pass
    count = most if least == most else f"up to {most}"
    raise invalid(f"{name} must be a flat list of {count} finite numbers, not {values!r:.80}.")


def lens_of(calibration: Calibration | None) -> Lens:
    if calibration is None:
        return Lens()
    if not isinstance(calibration, Calibration) or calibration.model not in ("pinhole", "fisheye"):
        raise invalid(f'calibration must be a Calibration, "pinhole" or "fisheye", not {calibration!r:.80}.')
    fisheye = calibration.model == "fisheye"
    numbers = check_numbers("fx, fy, cx and cy", calibration[1:5], 4, 4)
    terms = check_numbers("distortion", calibration.distortion, 0, 4 if fisheye else 8)
    numbers += terms + [0.0] * (8 - len(terms))
    if calibration.rectification is not None or calibration.projection is not None:
        numbers += check_numbers("rectification", calibration.rectification, 9, 9)
        numbers += check_numbers("projection", calibration.projection, 12, 12)
    return Lens(2 if fisheye else 1, tuple(numbers))


@functools.lru_cache(maxsize=32)
def _format_of(description: Description) -> Any:
    """A pointer to as much of a format as framewire_copy_origin reads."""
    return ctypes.pointer(
        Format(
            width=description.width,
            height=description.height,
            rate=description.rate or (0, 0),
            aspect=description.pixel_aspect or (0, 0),
            field_order=FIELD_ORDERS.index(description.field_order),
            unpaced=description.unpaced,
            calibration=lens_of(description.calibration),
            view=description.view,
            undistorted=description.undistorted,
        )
    )


def origin_of(frame: Frame) -> Origin:
    """As much of a frame as framewire_copy_origin reads. The frame may have been released."""
    return Origin(
        format=_format_of(frame.description),
        timestamp=frame.timestamp,
        source_sequence=frame.source_sequence,
        wall_clock=frame.wall_clock,
        source=frame.source.encode(),
        ledger=frame._ledger,
    )


def description_of(given: Format) -> Description:
    return Description(
        width=given.width,
        height=given.height,
        format=given.name.decode(),
        fourcc=given.fourcc,
        drm_fourcc=given.drm_fourcc,
        modifier=given.modifier,
        rate=(given.rate[0], given.rate[1]) if given.rate[0] else None,
        colorimetry=colorimetry_of(bytes(given.colorimetry)),
        memory="dmabuf" if given.memory == 1 else "memfd",
        compressed=given.compressed,
        inter_frame=given.inter_frame,
        secure=False,
        planes=tuple(
            PlaneLayout(it.descriptor, it.stride, it.row_bytes, it.rows) for it in given.planes[:given.plane_count]
        ),
        calibration=calibration_of(given.calibration.model, given.calibration.numbers[:]),
    )
