"""Prints the CPU milliseconds of publishing an array, of publishing in place, and of a plain copy."""
import json
import sys
import time
from typing import Callable

import framewire
import numpy as np

FRAMES = int(sys.argv[2])


def milliseconds(work: Callable[[], object]) -> float:
    for _ in range(10):
        work()
    began = time.process_time()
    for _ in range(FRAMES):
        work()
    return 1000 * (time.process_time() - began) / FRAMES


picture = np.random.default_rng(1).integers(0, 256, (1080, 1920, 3), np.uint8)
target = picture.copy()
with framewire.Host(sys.argv[1], width=1920, height=1080, format="BGR", fps=30) as host:
    def in_place() -> None:
        with host.acquire() as frame:
            frame.array()[0, 0] = 128

    jobs = [lambda: host.publish(picture), in_place, lambda: np.copyto(target, picture)]
    print(json.dumps([milliseconds(job) for job in jobs]))
