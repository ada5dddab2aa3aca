"""Times OpenCV on one thread. Each line of standard input names a job, and the answer is its times in milliseconds."""
import itertools
import json
import sys
import time
from typing import Any, Callable

import cv2
import numpy as np

cv2.setNumThreads(1)
lens = json.loads(sys.argv[1])
size = (lens["width"], lens["height"])
matrix = np.array([[lens["fx"], 0, lens["cx"]], [0, lens["fy"], lens["cy"]], [0, 0, 1]])
random = np.random.default_rng(1)


def remapper(divisor: int, channels: int) -> Callable[[], Any]:
    """With fixed-point maps and a destination that is kept, which is OpenCV's fastest way."""
    scaled, small = np.diag([1 / divisor, 1 / divisor, 1]) @ matrix, (size[0] // divisor, size[1] // divisor)
    maps = cv2.initUndistortRectifyMap(scaled, np.array(lens["distortion"]), None, scaled, small, cv2.CV_16SC2)
    source = random.integers(0, 256, (small[1], small[0], channels), np.uint8)
    result = source.copy()
    return lambda: cv2.remap(source, *maps, cv2.INTER_LINEAR, result)


luma, chroma = remapper(1, 1), remapper(2, 2)
subtractor = cv2.createBackgroundSubtractorMOG2(detectShadows=False)
pictures = random.integers(100, 104, (16, size[1], size[0]), np.uint8)
for index, picture in enumerate(pictures):
    picture[520:, 128 * index:128 * (index + 1)] = 200
cells = [cv2.resize(picture, (128, 72)) for picture in pictures]
turns = itertools.cycle(range(16))
jobs: dict[str, Callable[[int], Any]] = {
    "GREY": lambda _: luma(),
    "NV12": lambda _: (luma(), chroma()),
    "MOG2": lambda index: subtractor.apply(cells[index]),
    "boxes": lambda index: cv2.connectedComponentsWithStats(subtractor.apply(cv2.resize(pictures[index], (128, 72)))),
}
for line in sys.stdin:
    name, count = line.split()
    times = []
    for _ in range(int(count)):
        began = time.perf_counter()
        jobs[name](next(turns))
        times.append(1000 * (time.perf_counter() - began))
    print(json.dumps(times), flush=True)
