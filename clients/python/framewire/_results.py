"""Results as a stream of the format JSON has them. docs/vision.md explains the keys."""

from __future__ import annotations

import json
from typing import Any, Mapping

from ._errors import invalid
from ._frame import Frame
from ._writable import WritableFrame

#: A box may overhang its picture. An edge further out than this many pictures is in pixels by mistake.
_MOST_SHARE = 4


def _plain(value: Any) -> Any:
    """The numbers and arrays of NumPy and PyTorch."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"they have a {type(value).__name__}")
    return value.tolist()


def _check_detections(detections: Any) -> None:
    if not isinstance(detections, (list, tuple)) or not all(isinstance(each, Mapping) for each in detections):
        raise invalid(f"detections must be a list of dicts, not {detections!r:.80}.")
    for detection in detections:
        for key in ("xmin", "ymin", "xmax", "ymax"):
            value = detection.get(key, 0)
            value = value.tolist() if hasattr(value, "tolist") else value
            if not isinstance(value, (int, float)) or not abs(value) <= _MOST_SHARE:
                raise invalid(
                    f"A detection's {key} must be a share of the picture, from 0 to 1, not {value!r:.80}. "
                    "Divide pixels by the frame's width or height."
                )


def encode_results(results: Mapping[str, Any], frame: WritableFrame, origin: Frame | None) -> bytes:
    """Adds the keys of envelopeOf in src/media/results.ts, which take the place of any that the results have."""
    if frame.description.format != "JSON":
        raise invalid(f'A dict is for a host of the format "JSON", and this one has {frame.description.format}.')
    subject = frame.description if origin is None else origin.description
    document = {
        "detections": [],
        **results,
        "sequence": frame.source_sequence if origin is None else origin.sequence,
        "source_sequence": frame.source_sequence,
        "timestamp": str(frame.timestamp),
        "width": subject.width,
        "height": subject.height,
    }
    _check_detections(document["detections"])
    try:
        return json.dumps(document, default=_plain, allow_nan=False, separators=(",", ":")).encode()
    except (TypeError, ValueError) as error:
        raise invalid(f"The results are not JSON: {error}. Give dicts, lists, text and finite numbers.") from error
