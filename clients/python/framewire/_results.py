"""Results as a stream of the format JSON has them. docs/vision.md explains the keys."""

from __future__ import annotations

import json
import math
from typing import Any, Mapping

from ._errors import invalid
from ._frame import Frame
from ._numbers import as_real
from ._writable import WritableFrame

#: A box may overhang its picture. An edge further out than this many pictures is in pixels by mistake.
_MOST_SHARE = 4


def _plain(value: Any) -> Any:
    """The numbers and arrays of NumPy and PyTorch."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"they have a {type(value).__name__}")
    return value.tolist()


def _number(value: Any) -> float:
    return as_real(value.tolist() if hasattr(value, "tolist") else value)


def _check_detection(detection: Mapping[str, Any]) -> None:
    """An edge that is left out is the picture's own, as findingsOf in src/media/results.ts has it."""
    edges = {key: _number(detection.get(key, edge)) for key, edge in dict(xmin=0, ymin=0, xmax=1, ymax=1).items()}
    for key, edge in edges.items():
        if not abs(edge) <= _MOST_SHARE:
            raise invalid(
                f"A detection's {key} must be a share of the picture, from 0 to 1, not {detection[key]!r:.80}. "
                "Divide pixels by the frame's width or height."
            )
    for low, high in (("xmin", "xmax"), ("ymin", "ymax")):
        if edges[low] > edges[high]:
            raise invalid(
                f"A detection's {low}, {edges[low]:g}, is beyond its {high}, {edges[high]:g}. "
                "Give the box's edges, not its size or its centre."
            )
    if detection.get("score") is not None and not math.isfinite(_number(detection["score"])):
        raise invalid(f"A detection's score must be a number, not {detection['score']!r:.80}.")


def _check_detections(detections: Any) -> None:
    if not isinstance(detections, (list, tuple)) or not all(isinstance(each, Mapping) for each in detections):
        raise invalid(f"detections must be a list of dicts, not {detections!r:.80}.")
    for detection in detections:
        _check_detection(detection)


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
