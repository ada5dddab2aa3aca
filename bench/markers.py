"""The marker benchmark's peers, on one thread. Each line of standard input is a JSON request, and gets one answer."""
import json
import sys
import time
from typing import Any

import apriltag
import cv2
import numpy as np
import skimage.data

cv2.setNumThreads(1)
PHOTOS = [getattr(skimage.data, name)() for name in ("astronaut", "camera", "coffee", "rocket", "chelsea", "brick")]
finders = {factor: apriltag.apriltag("tag36h11", threads=1, maxhamming=2, decimate=factor) for factor in (1, 2)}
dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
parameters = cv2.aruco.DetectorParameters_create()
parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX


def background(path: str, index: int, width: int, height: int) -> None:
    photo = PHOTOS[index % len(PHOTOS)]
    grey = cv2.cvtColor(photo, cv2.COLOR_RGB2GRAY) if photo.ndim == 3 else photo
    cv2.resize(grey, (width, height), interpolation=cv2.INTER_CUBIC).tofile(path)


def recompress(path: str, width: int, quality: int) -> None:
    _, data = cv2.imencode(".jpg", np.fromfile(path, np.uint8).reshape(-1, width), [cv2.IMWRITE_JPEG_QUALITY, quality])
    cv2.imdecode(data, cv2.IMREAD_GRAYSCALE).tofile(path)


def detect(path: str, width: int, peer: int) -> dict[str, Any]:
    """`peer` is apriltag's decimation, or 0 for OpenCV. Corners are put into our order, and our pixel centres."""
    picture = np.fromfile(path, np.uint8).reshape(-1, width)
    began = time.process_time()
    if peer:
        tags = [(tag["id"], tag["lb-rb-rt-lt"][::-1] - 0.5) for tag in finders[peer].detect(picture)]
    else:
        corners, ids, _ = cv2.aruco.detectMarkers(picture, dictionary, parameters=parameters)
        tags = [(ids[index][0], np.roll(each[0], 2, 0)) for index, each in enumerate(corners)]
    spent = 1000 * (time.process_time() - began)
    return {"ms": spent, "tags": [{"id": int(tag), "corners": at.tolist()} for tag, at in tags]}


def rotation(corners: list[list[float]], matrix: list[float]) -> Any:
    """By IPPE and then least squares, as apriltag's Python module gives no pose."""
    square = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]], float)
    seen = (square, np.array(corners), np.reshape(matrix, (3, 3)), None)
    _, turn, shift = cv2.solvePnP(*seen, flags=cv2.SOLVEPNP_IPPE)
    return cv2.Rodrigues(cv2.solvePnPRefineLM(*seen, turn, shift)[0])[0].tolist()


def calibrate(views: list[list[dict[str, Any]]], width: int, height: int) -> dict[str, Any]:
    boards = [np.array([point["board"] + [0] for point in view], np.float32) for view in views]
    images = [np.array([point["image"] for point in view], np.float32) for view in views]
    error, matrix, terms, _, _ = cv2.calibrateCamera(boards, images, (width, height), None, None)
    return {"error": error, "values": [*matrix.flat[[0, 4, 2, 5]], *terms.flat]}


JOBS: dict[str, Any] = {job.__name__: job for job in (background, recompress, detect, rotation, calibrate)}
for line in sys.stdin:
    name, *arguments = json.loads(line)
    print(json.dumps(JOBS[name](*arguments)), flush=True)
