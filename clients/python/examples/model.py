"""Runs a model on a transform's tensors, and publishes its boxes: python3 model.py TENSORS.sock RESULTS.sock

examples/python-model.json is the camera, the transform and the page that go with it.
"""

from __future__ import annotations

import sys
from typing import Any

import numpy
import numpy.typing

import framewire


def find_white(tensor: numpy.typing.NDArray[Any]) -> list[dict[str, Any]]:
    """The model, which puts a box around all that is white. Put yours here: it gets RGB as [3, H, W], from 0 to 1."""
    _, height, width = tensor.shape
    rows, columns = numpy.nonzero(tensor.min(axis=0) > 0.9)
    if rows.size == 0:
        return []
    # A box is in shares of the tensor's size. The page finds its place in the camera's picture by the frame's view.
    box = {"xmin": columns.min() / width, "xmax": (columns.max() + 1) / width}
    box |= {"ymin": rows.min() / height, "ymax": (rows.max() + 1) / height}
    return [{"label": 0, "name": "white", "score": 1.0, **box}]


with framewire.Host(sys.argv[2], format="JSON") as results:
    # With a reader for its results from the start, a run over a file loses none of them.
    results.wait_for(1)
    with framewire.connect(sys.argv[1], timeout=None) as client:
        for frame in client:
            try:
                with frame:
                    detections = find_white(frame.array())  # a view of the transform's own buffer
            except framewire.FrameRevoked:
                continue
            results.publish({"detections": detections}, origin=frame)
