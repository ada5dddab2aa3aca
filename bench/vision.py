"""NumPy's side of the decoding benchmark. It writes the tensors to a directory, and then times what it is asked to."""
import json
import sys
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
SCORE, IOU, TOP_K, MAX_DET = 0.25, 0.5, 300, 300
SCALE, ZERO = 1 / 255, -128


def scene(objects: int) -> Array:
    """What YOLO makes of some objects: ten boxes on each, and scores near 0 everywhere else."""
    random = np.random.default_rng(objects)
    tensor = np.vstack([random.uniform(0.02, 0.9, (4, 8400)), random.exponential(0.002, (80, 8400))])
    for start in random.choice(840, objects, replace=False) * 10:
        box = np.concatenate([random.uniform(0.1, 0.9, 2), random.uniform(0.05, 0.2, 2)])
        tensor[:4, start:start + 10] = box[:, None] + random.normal(0, 0.003, (4, 10))
        tensor[4 + random.integers(80), start:start + 10] = random.uniform(0.3, 0.95, 10)
    return tensor.astype(np.float32)


def clear_of(low: Array, high: Array, areas: Array, these: slice) -> Array:
    """For each of these boxes, which boxes overlap it little enough to stay."""
    sides = np.minimum(high[:, these, None], high[:, None]) - np.maximum(low[:, these, None], low[:, None])
    np.maximum(sides, 0, out=sides)
    shared = sides[0] * sides[1]
    return np.asarray(shared <= IOU * (areas[these, None] + areas - shared))


def decode(tensor: Array, matrix: bool) -> Array:
    """The threshold is quantized, and only what passes it is gathered, searched for its class and dequantized."""
    quantized = tensor.dtype == np.int8
    best = tensor[4:].max(axis=0)
    passed = np.flatnonzero(best >= (np.int8(np.ceil(SCORE / SCALE + ZERO)) if quantized else SCORE))
    passed = passed[np.argsort(-best[passed].astype(np.float32), kind="stable")[:TOP_K]]
    rows = tensor.take(passed, axis=1)
    labels, values = rows[4:].argmax(axis=0), np.vstack([rows[:4], best[passed]])
    if quantized:
        values = (values.astype(np.float32) - ZERO) * np.float32(SCALE)
    low, high, areas = values[:2] - values[2:4] / 2, values[:2] + values[2:4] / 2, values[2] * values[3]

    clear = clear_of(low, high, areas, slice(None)) if matrix else None
    alive = np.ones(len(passed), bool)
    kept: list[int] = []
    while len(kept) < MAX_DET and alive.size and alive[first := int(alive.argmax())]:
        kept.append(first)
        alive &= clear_of(low, high, areas, slice(first, first + 1))[0] if clear is None else clear[first]
        alive[first] = False
    return np.vstack([low, high, values[4], labels])[:, kept].T


tensors = {}
for objects in map(int, sys.argv[2:]):
    floats = tensors[f"{objects}.float32"] = scene(objects)
    tensors[f"{objects}.int8"] = np.clip(np.round(floats / SCALE + ZERO), -128, 127).astype(np.int8)
for name, tensor in tensors.items():
    tensor.tofile(f"{sys.argv[1]}/{name}")
print(json.dumps(np.__version__), flush=True)

for line in sys.stdin:
    name, count = line.split()
    # NMS is timed with one matrix of all overlaps, and with a row for each box that is kept. The faster counts.
    ways: list[list[float]] = [[], []]
    for matrix, times in enumerate(ways):
        for _ in range(int(count)):
            start = time.perf_counter()
            detections = decode(tensors[name], bool(matrix))
            times.append(1000 * (time.perf_counter() - start))
    fastest = min(ways, key=lambda times: float(np.median(times)))
    print(json.dumps({"times": fastest, "detections": detections.tolist()}), flush=True)
