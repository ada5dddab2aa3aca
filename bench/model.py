"""Writes an ONNX model with random weights that has about a small YOLO's cost, input and output."""
import sys

import numpy as np
import onnx
from onnx import helper, numpy_helper

# The channels and the stride of each convolution.
LAYERS = [(16, 2), (32, 2), *[(32, 1)] * 2, (64, 2), *[(32, 1), (64, 1)] * 8, (84, 1)]

random = np.random.default_rng(1)
nodes, constants = [], [numpy_helper.from_array(np.array([1, 84, 6400], np.int64), "shape")]
value, channels = "images", 3
for index, (count, stride) in enumerate(LAYERS):
    weights = random.normal(0, (2 / (9 * channels)) ** 0.5, (count, channels, 3, 3)).astype(np.float32)
    # The last layer's scores stay far below any threshold.
    constants.append(numpy_helper.from_array(weights * (1e-4 if count == 84 else 1), f"weights{index}"))
    nodes += [
        helper.make_node("Conv", [value, f"weights{index}"], [f"sum{index}"], pads=[1] * 4, strides=[stride] * 2),
        helper.make_node("Sigmoid", [f"sum{index}"], [f"gate{index}"]),
        helper.make_node("Mul", [f"sum{index}", f"gate{index}"], [f"layer{index}"]),
    ]
    value, channels = f"layer{index}", count
nodes.append(helper.make_node("Reshape", [value, "shape"], ["output0"]))
images = helper.make_tensor_value_info("images", onnx.TensorProto.FLOAT, [1, 3, 640, 640])
output = helper.make_tensor_value_info("output0", onnx.TensorProto.FLOAT, [1, 84, 6400])
graph = helper.make_graph(nodes, "bench", [images], [output], constants)
model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)])
names = str({label: f"class{label}" for label in range(80)})
helper.set_model_props(model, {"author": "Ultralytics", "task": "detect", "imgsz": "[640, 640]", "names": names})
onnx.save(model, sys.argv[1])
