"""Writes the model files that the tests read, with the libraries that exporters use.

Standard input has a JSON object: each key is a path, and its value says what to write there.
"""
import io
import json
import sys
import zipfile
from typing import Any

import flatbuffers  # type: ignore
import numpy as np
import onnx
from onnx import helper, numpy_helper

Json = dict[str, Any]
ONNX_TYPES = {"float32": 1, "uint8": 2, "int8": 3, "int64": 7, "float16": 10, "float64": 11}
TFLITE_TYPES = {"float32": 0, "uint8": 3, "int16": 7, "int8": 9}


def declare(tensors: list[Json]) -> list[Any]:
    make = helper.make_tensor_value_info
    return [make(tensor["name"], ONNX_TYPES[tensor.get("dtype", "float32")], tensor["shape"]) for tensor in tensors]


def locator(spec: Json) -> tuple[list[Any], list[Any]]:
    """A graph that finds the white square of the test pattern, and answers as YOLO does.

    It gives three candidates of class 1: the square, a weaker one beside it, and one with a low score. `rows` are those
    of the input that lie between the pattern's two strips, which have white in them too.
    """
    nodes, constants = [], []

    def constant(value: Any, dtype: Any = np.float32) -> str:
        constants.append(numpy_helper.from_array(np.asarray(value, dtype), f"constant{len(constants)}"))
        return str(constants[-1].name)

    def op(kind: str, *inputs: str, into: str = "", **attributes: Any) -> str:
        nodes.append(helper.make_node(kind, inputs, [into or f"value{len(nodes)}"], **attributes))
        return str(nodes[-1].output[0])

    picture = spec["inputs"][0]
    pixels, shape = op("Cast", picture["name"], to=1), spec.get("size", picture["shape"])
    if shape[3] == 3:
        pixels, shape = op("Transpose", pixels, perm=[0, 3, 1, 2]), [shape[axis] for axis in (0, 3, 1, 2)]
    allowed = np.zeros((shape[2], 1))
    allowed[slice(*spec["rows"])] = 1
    bright = op("Greater", op("ReduceMin", pixels, axes=[1]), constant(spec.get("white", 0.9)))
    white = op("Mul", op("Cast", bright, to=1), constant(allowed))

    centres, sizes = [], []
    for axes, length in (([0, 1, 2], shape[3]), ([0, 1, 3], shape[2])):
        profile = op("ReduceMax", white, axes=axes, keepdims=0)
        sizes.append(op("ReduceSum", profile))
        moment = op("ReduceSum", op("Mul", profile, constant(np.arange(length) + 0.5)))
        centres.append(op("Div", moment, op("Max", sizes[-1], constant(1))))
    found = op("Min", sizes[0], constant(1))
    box = op("Reshape", op("Concat", *centres, *sizes, axis=0), constant([1, 4, 1], np.int64))
    parts = [
        op("Add", box, constant([[[0, 2, 50], [0, 1, 0], [0, 0, 0], [0, 0, 0]]])),
        op("Mul", found, constant([[[0.1, 0.1, 0.1], [0.9, 0.8, 0.2]]])),
    ]
    if len(spec["outputs"]) > 1:
        parts.append(constant(np.ones((1, 1, 3))))
        pooled = op("AveragePool", white, kernel_shape=[4, 4], strides=[4, 4])
        op("Sub", op("Mul", pooled, constant(10)), constant(5), into=spec["outputs"][1]["name"])
    first = spec["outputs"][0]
    op("Cast", op("Concat", *parts, axis=1), to=ONNX_TYPES[first.get("dtype", "float32")], into=first["name"])
    return nodes, constants


def write_onnx(path: str, spec: Json) -> None:
    """The values of `python` are written with `str`, as Ultralytics does."""
    nodes, constants = locator(spec) if "rows" in spec else ([], [])
    for name, size in spec.get("weights", {}).items():
        constants.append(numpy_helper.from_array(np.zeros(size, np.uint8), name))
    graph = helper.make_graph(nodes, "test", declare(spec["inputs"]), declare(spec["outputs"]), constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)])
    python = spec.get("python", {})
    if "names" in python:
        python["names"] = dict(enumerate(python["names"]))
    helper.set_model_props(model, {**{key: str(value) for key, value in python.items()}, **spec.get("properties", {})})
    if nodes:
        onnx.checker.check_model(model)
    onnx.save(model, path)


def tflite_bytes(spec: Json) -> bytes:
    builder = flatbuffers.Builder(0)

    def table(slots: int, offsets: dict[int, int], kind: int = 0) -> int:
        builder.StartObject(slots)
        for slot, offset in offsets.items():
            builder.PrependUOffsetTRelativeSlot(slot, offset, 0)
        builder.PrependInt8Slot(1, kind, 0)
        return int(builder.EndObject())

    def numbers(values: Any, dtype: Any) -> int:
        return int(builder.CreateNumpyVector(np.array(values, dtype)))

    def tables(offsets: list[int]) -> int:
        builder.StartVector(4, len(offsets), 4)
        for offset in reversed(offsets):
            builder.PrependUOffsetTRelative(offset)
        return int(builder.EndVector())

    def tensor(given: Json) -> int:
        fields = {0: numbers(given["shape"], np.int32), 3: builder.CreateString(given["name"])}
        if "scale" in given:
            fields[4] = table(7, {2: numbers([given["scale"]], np.float32), 3: numbers([given["zero"]], np.int64)})
        return table(8, fields, TFLITE_TYPES[given.get("dtype", "float32")])

    inputs, every = len(spec["inputs"]), [tensor(given) for given in spec["inputs"] + spec["outputs"]]
    indices = [numbers(range(inputs), np.int32), numbers(range(inputs, len(every)), np.int32)]
    graph = table(5, {0: tables(every), 1: indices[0], 2: indices[1]})
    builder.Finish(table(8, {2: tables([graph])}), b"TFL3")
    return bytes(builder.Output())


def pooling_bytes(side: int) -> bytes:
    """A TFLite model that runs. It classifies a picture as red, green or blue, by the mean of each channel."""
    builder = flatbuffers.Builder(0)

    def table(*fields: tuple[int, str, int]) -> int:
        builder.StartObject(8)
        for slot, kind, value in fields:
            getattr(builder, f"Prepend{kind}Slot")(slot, value, 0)
        return int(builder.EndObject())

    def link(slot: int, offset: int) -> tuple[int, str, int]:
        return slot, "UOffsetTRelative", offset

    def numbers(slot: int, *values: int) -> tuple[int, str, int]:
        return link(slot, builder.CreateNumpyVector(np.array(values, np.int32)))

    def tables(slot: int, *offsets: int) -> tuple[int, str, int]:
        builder.StartVector(4, len(offsets), 4)
        for offset in reversed(offsets):
            builder.PrependUOffsetTRelative(offset)
        return link(slot, builder.EndVector())

    picture = table(numbers(0, 1, side, side, 3), link(3, builder.CreateString("images")))
    scores = table(numbers(0, 1, 3), link(3, builder.CreateString("Identity")))
    axes = table(numbers(0, 2), (1, "Int8", 2), (2, "Uint32", 1), link(3, builder.CreateString("axes")))
    # 27 says that the options are a reducer's, and 40 is MEAN.
    operator = table(numbers(1, 0, 2), numbers(2, 1), (3, "Uint8", 27), link(4, table()))
    graph = table(tables(0, picture, scores, axes), numbers(1, 0), numbers(2, 1), tables(3, operator))
    values = table(link(0, builder.CreateByteVector(np.array([1, 2], np.int32).tobytes())))
    code = table((0, "Int8", 40), (3, "Int32", 40))
    builder.Finish(table((0, "Uint32", 3), tables(1, code), tables(2, graph), tables(4, table(), values)), b"TFL3")
    return bytes(builder.Output())


def write_tflite(path: str, spec: Json) -> None:
    with open(path, "wb") as file:
        if "side" in spec:
            file.write(pooling_bytes(spec["side"]))
        else:
            file.write(tflite_bytes(spec) if "inputs" in spec else b"\0a compiler's own format")
    if "files" not in spec:
        return
    apart = io.BytesIO()
    method = zipfile.ZIP_STORED if spec.get("stored") else zipfile.ZIP_DEFLATED
    with zipfile.ZipFile(apart if spec.get("concatenated") else path, "a", method) as archive:
        archive.comment = spec.get("comment", "").encode()
        for name, text in spec["files"].items():
            archive.writestr(name, text)
    with open(path, "ab") as file:
        file.write(apart.getvalue())


for path, spec in json.load(sys.stdin).items():
    (write_onnx if path.endswith(".onnx") else write_tflite)(path, spec)
