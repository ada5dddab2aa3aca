"""Makes seeded tensors for a model's metadata, and decodes them plainly, formula by formula.

Standard input has a list of cases. Tensors are written to the directory that is named, and results to standard output.
"""
import json
import sys
from typing import Any, Optional

import numpy as np
from numpy.typing import NDArray

Json = dict[str, Any]
Array = NDArray[Any]


def sigmoid(x: Array) -> Array:
    return np.asarray(1 / (1 + np.exp(-x)))


def softmax(x: Array) -> Array:
    weights = np.exp(x - x.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def order_of(tensor: Json) -> list[int]:
    """The axes as rows, columns and then the rest."""
    names = [next(iter(axis)) for axis in tensor["dshape"]]
    cells = [names.index(name) for name in ("height", "width", "num_boxes") if name in names]
    return cells + [axis for axis in range(len(names)) if axis not in cells]


def cells_of(tensor: Json) -> tuple[int, int]:
    sizes = dict(next(iter(axis.items())) if isinstance(axis, dict) else axis for axis in tensor["dshape"])
    return sizes.get("height", 1), sizes.get("width", sizes.get("num_boxes"))


def quantization_of(tensor: Json) -> tuple[Array, Array]:
    given = tensor.get("quantization") or {"scale": 1}
    if isinstance(given, list):
        given = {"scale": given[0], "zero_point": given[1]}
    shape = [-1 if axis == given.get("axis") else 1 for axis in range(len(tensor["shape"]))]
    return np.reshape(given["scale"], shape), np.reshape(given.get("zero_point", 0), shape)


class Case:
    def __init__(self, case: Json, stem: str) -> None:
        self.document, self.kind, self.options = case["document"], case["kind"], case.get("options", {})
        self.objectness = case.get("objectness", False)
        self.width, self.height = case.get("size", (1, 1))
        self.random = np.random.default_rng(case["seed"])
        self.stem = stem
        self.tensors: list[Json] = []
        self.protos = next((self.one(output) for output in self.outputs("protos")), None)

    def outputs(self, *types: str) -> list[Json]:
        return [output for output in self.document["outputs"] if output.get("type") in types]

    def boxes(self, count: int, output: Json) -> Array:
        centres = self.random.uniform(0.1, 0.9, (12, 2))[self.random.integers(0, 12, count)]
        centres = centres + self.random.normal(0, 0.02, (count, 2))
        sizes = self.random.uniform(0.1, 0.18, (count, 2))
        corners = self.kind in ("end_to_end", "modelpack")
        boxes = np.hstack([centres - sizes / 2, centres + sizes / 2] if corners else [centres, sizes])
        return boxes if output.get("normalized") else boxes * ([self.width, self.height] * 2)

    def scores(self, count: int, channels: int) -> Array:
        scores = self.random.uniform(0, 0.2, (count, channels))
        lucky = self.random.choice(count, min(count // 2, 400), replace=False)
        scores[lucky, self.random.integers(0, min(channels, 3), len(lucky)) - 1] = self.random.uniform(0, 1, len(lucky))
        return scores

    def invent(self, tensor: Json, output: Json, count: int, channels: int) -> Array:
        """Real values such as a model gives: boxes that cluster, and few high scores."""
        kind, noise = tensor.get("type", output["type"]), self.random.normal(0, 1, (count, channels))
        if self.kind == "anchors" or tensor.get("activation_required", output.get("activation_required")):
            return noise * 2 - 1.5
        if kind.startswith("boxes") and "stride" in tensor:
            return np.abs(noise) * 2
        if kind.startswith("boxes"):
            return self.boxes(count, output)[:, 2:] if kind == "boxes_wh" else self.boxes(count, output)[:, :channels]
        if kind in ("classes", "masks"):
            return self.random.integers(0, 3, (count, 1))
        if kind in ("scores", "objectness"):
            return self.scores(count, channels) if kind == "scores" else self.random.uniform(0.3, 1, (count, 1))
        if kind.startswith("detection"):
            end = channels - self.inline()
            noise[:, :4], noise[:, 4:end] = self.boxes(count, output), self.scores(count, end - 4)
            if self.objectness or self.kind == "end_to_end":
                noise[:, 4] = self.random.uniform(0, 1, count)
            if self.kind == "end_to_end":
                noise[:, 5] = self.random.integers(0, 3, count)
        return noise

    def one(self, tensor: Json, output: Optional[Json] = None) -> Array:
        """Makes a tensor, and gives what it stands for as [rows, columns, channels]."""
        output = output or tensor
        (rows, columns), order, dtype = cells_of(tensor), order_of(tensor), np.dtype(tensor["dtype"])
        real = self.invent(tensor, output, rows * columns, int(np.prod(tensor["shape"])) // (rows * columns))
        real = real.reshape([tensor["shape"][axis] for axis in order]).transpose(np.argsort(order))
        scale, zero = quantization_of(tensor)
        if dtype.kind != "f":
            real = np.clip(np.round(real / scale + zero), np.iinfo(dtype).min, np.iinfo(dtype).max)
        stored = np.ascontiguousarray(real, dtype)
        file = f"{self.stem}-{len(self.tensors)}"
        stored.tofile(file)
        self.tensors.append({"name": tensor.get("name"), "shape": tensor["shape"], "dtype": dtype.name, "file": file})

        values: Array = (scale * (stored.astype(np.float64) - zero)).transpose(order).reshape(rows, columns, -1)
        both = {**output, **tensor}
        activation = both.get("activation_required")
        if activation is None or activation == both.get("activation_applied"):
            return values
        return np.tanh(values) if activation == "tanh" else {"sigmoid": sigmoid, "softmax": softmax}[activation](values)

    def levels(self, output: Json) -> list[tuple[Any, Array]]:
        children = output.get("outputs") or [output]
        if "stride" in children[0]:
            strides = [np.broadcast_to(child["stride"], 2) for child in children]
            return sorted(zip(strides, (self.one(child, output) for child in children)), key=lambda level: level[0][0])
        children = sorted(children, key=lambda child: child.get("type") == "boxes_wh")
        return [(None, np.concatenate([self.one(child, output) for child in children], axis=-1))]

    def flat(self, *types: str) -> Any:
        for output in self.outputs(*types):
            return np.vstack([values.reshape(-1, values.shape[-1]) for _, values in self.levels(output)])
        return None

    def inline(self) -> int:
        separate = self.outputs("mask_coefs", "mask_coefficients")
        return 0 if self.protos is None or separate else int(self.protos.shape[-1])

    def per_scale(self) -> Array:
        (output,), boxes = self.outputs("boxes"), []
        for (across, down), values in self.levels(output):
            y, x = np.mgrid[:values.shape[0], :values.shape[1]] + 0.5
            if output["encoding"] == "dfl":
                bins = softmax(values.reshape(*values.shape[:2], 4, -1))
                values = (bins * np.arange(bins.shape[-1])).sum(axis=-1)
            left, top, right, bottom = np.moveaxis(values, -1, 0)
            sides = [(x - left) * across, (y - top) * down, (x + right) * across, (y + bottom) * down]
            boxes.append(np.stack(sides, axis=-1).reshape(-1, 4))
        return np.asarray(np.vstack(boxes) / ([self.width, self.height] * 2))

    def anchors(self) -> tuple[Array, Array]:
        boxes, scores = [], []
        for output in self.outputs("detection"):
            values, anchors = sigmoid(self.one(output)), np.array(output["anchors"])
            rows, columns = values.shape[:2]
            values = values.reshape(rows, columns, len(anchors), -1)
            y, x = np.mgrid[:rows, :columns][..., None]
            centres = np.stack([(2 * values[..., 0] + x - 0.5) / columns, (2 * values[..., 1] + y - 0.5) / rows], -1)
            sizes = 4 * values[..., 2:4] ** 2 * anchors
            boxes.append(np.concatenate([centres - sizes / 2, centres + sizes / 2], -1).reshape(-1, 4))
            score = values[..., 4:5] if values.shape[-1] == 6 else values[..., 4:5] * values[..., 5:]
            scores.append(score.reshape(-1, score.shape[-1]))
        return np.vstack(boxes), np.vstack(scores)

    def candidates(self) -> tuple[Array, Array, Any, Any]:
        """Corner boxes, scores by class, the labels if the graph chose them, and mask coefficients."""
        if self.kind == "anchors":
            return *self.anchors(), None, None
        coefficients, labels = self.flat("mask_coefs", "mask_coefficients"), self.flat("classes")
        factor, scores, combined = self.flat("objectness"), self.flat("scores"), self.flat("detection", "detections")
        if combined is not None:
            end = combined.shape[1] - self.inline()
            boxes, scores = combined[:, :4], combined[:, 4:end]
            coefficients = combined[:, end:] if coefficients is None else coefficients
            if self.kind == "end_to_end":
                scores, labels = scores[:, :1], scores[:, 1:]
            elif self.objectness:
                factor, scores = scores[:, :1], scores[:, 1:]
        else:
            boxes = self.per_scale() if self.kind == "per_scale" else self.flat("boxes")
        if self.kind != "per_scale" and not self.outputs("detection", "detections", "boxes")[0].get("normalized"):
            boxes = boxes / ([self.width, self.height] * 2)
        if self.kind == "yolo":
            boxes = np.hstack([boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, :2] + boxes[:, 2:] / 2])
        return boxes, scores if factor is None else scores * factor, labels, coefficients

    def suppress(self, boxes: Array, scores: Array, labels: Array) -> list[int]:
        least = np.float32(self.options.get("score", 0.5))
        order = [i for i in np.argsort(-scores, kind="stable") if scores[i] >= least]
        most, mode = self.options.get("maxDet", 300), self.options.get("nms", self.document.get("nms"))
        if self.kind == "end_to_end":
            return order[:most]
        kept: list[int] = []
        areas = (boxes[:, 2:] - boxes[:, :2]).prod(axis=1)
        for i in order[:self.options.get("preNmsTopK", 300) or None]:
            rivals = [j for j in kept if mode != "none" and (mode != "class_aware" or labels[i] == labels[j])]
            sides = np.minimum(boxes[rivals, 2:], boxes[i, 2:]) - np.maximum(boxes[rivals, :2], boxes[i, :2])
            shared = np.maximum(sides, 0).prod(axis=1)
            if not (shared > self.options.get("iou", 0.5) * (areas[rivals] + areas[i] - shared)).any():
                kept.append(i)
        return kept[:most]

    def mask(self, protos: Array, box: Array, coefficients: Array) -> Json:
        size = np.array(protos.shape[1::-1] * 2)
        edges = (np.clip(box, 0, 1) * size).astype(np.float32)
        (left, top), (right, bottom) = np.floor(edges[:2]).astype(int), np.ceil(edges[2:]).astype(int)
        data = np.round(255 * sigmoid(protos[top:bottom, left:right] @ coefficients)).astype(np.uint8)
        return {"box": (np.array([left, top, right, bottom]) / size).tolist(), "hex": data.tobytes().hex()}

    def run(self) -> Json:
        result: Json = {"tensors": self.tensors, "detections": []}
        if self.kind != "none":
            boxes, by_class, chosen, coefficients = self.candidates()
            scores = by_class.max(axis=1).astype(np.float32)
            labels = by_class.argmax(axis=1) if chosen is None else np.round(chosen[:, 0])
            kept = self.suppress(boxes, scores, labels)
            result["detections"] = [[*boxes[i], float(scores[i]), int(labels[i])] for i in kept]
            if self.protos is not None:
                result["masks"] = [self.mask(self.protos, boxes[i], coefficients[i]) for i in kept]
        for output in self.outputs("segmentation", "masks"):
            values = self.one(output)
            classes = values[..., 0] if output["type"] == "masks" else values.argmax(axis=-1)
            result["labels"] = classes.ravel().tolist()
        return result


json.dump([Case(case, f"{sys.argv[1]}/{index}").run() for index, case in enumerate(json.load(sys.stdin))], sys.stdout)
