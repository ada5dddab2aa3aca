"""Times everyday transforms in OpenCV, on one thread. Each line of standard input is a job's name, the picture's
size and a count. The answer is the CPU milliseconds of one call."""
import json
import sys
import time
from typing import Any, Callable

import cv2
import numpy as np

cv2.setNumThreads(1)
PICTURES = 4


def letterbox(picture: Any) -> Any:
    height = round(picture.shape[0] * 640 / picture.shape[1])
    small = cv2.resize(picture, (640, height), interpolation=cv2.INTER_LINEAR)
    top = (640 - height) // 2
    return cv2.copyMakeBorder(small, top, 640 - height - top, 0, 0, cv2.BORDER_CONSTANT, value=(114, 114, 114))


def tensor(picture: Any, swap: bool) -> Any:
    return cv2.dnn.blobFromImage(letterbox(picture), 1 / 255, swapRB=swap)


def scaled(picture: Any, result: Any, times: float) -> Any:
    """With OpenCV's default filter, which is its fastest, and skips pixels when it shrinks by more than a half."""
    size = (round(picture.shape[1] * times), round(picture.shape[0] * times))
    return cv2.resize(picture, size, result, interpolation=cv2.INTER_LINEAR)


# Each job takes the picture, and its own last result to write over.
JOBS: dict[str, Callable[[Any, Any], Any]] = {
    "NV12 to RGB": lambda picture, result: cv2.cvtColor(picture, cv2.COLOR_YUV2RGB_NV12, result),
    "NV12 to BGRA": lambda picture, result: cv2.cvtColor(picture, cv2.COLOR_YUV2BGRA_NV12, result),
    "YUYV to BGR": lambda picture, result: cv2.cvtColor(picture, cv2.COLOR_YUV2BGR_YUY2, result),
    "BGR copied": lambda picture, result: cv2.copyTo(picture, None, result),
    "BGR to RGB": lambda picture, result: cv2.cvtColor(picture, cv2.COLOR_BGR2RGB, result),
    "BGR to I420": lambda picture, result: cv2.cvtColor(picture, cv2.COLOR_BGR2YUV_I420, result),
    "BGR to grey": lambda picture, result: cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY, result),
    "BGR mirrored": lambda picture, result: cv2.flip(picture, 1, result),
    "BGR turned by 90": lambda picture, result: cv2.rotate(picture, cv2.ROTATE_90_CLOCKWISE, result),
    "GREY turned by 90": lambda picture, result: cv2.rotate(picture, cv2.ROTATE_90_CLOCKWISE, result),
    "BGR to a half": lambda picture, result: scaled(picture, result, 1 / 2),
    "BGR to two thirds": lambda picture, result: scaled(picture, result, 2 / 3),
    "BGR enlarged by a half": lambda picture, result: scaled(picture, result, 3 / 2),
    "BGR to a tensor": lambda picture, _: tensor(picture, True),
    "NV12 to a tensor": lambda picture, _: tensor(cv2.cvtColor(picture, cv2.COLOR_YUV2RGB_NV12), False),
}

random = np.random.default_rng(1)
state: tuple[Any, ...] = ()
for line in sys.stdin:
    name, width, height, count = json.loads(line)
    if state != (name, width, height):
        state = (name, width, height)
        shapes = {"NV12": (height * 3 // 2, width), "YUYV": (height, width, 2), "BGR": (height, width, 3)}
        pictures = random.integers(0, 256, (PICTURES, *shapes.get(name.split()[0], (height, width))), np.uint8)
        result = JOBS[name](pictures[0], None)
    began = time.process_time()
    for index in range(count):
        result = JOBS[name](pictures[index % PICTURES], result)
    print(json.dumps(1000 * (time.process_time() - began) / count), flush=True)
