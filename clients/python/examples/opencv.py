"""Outlines what moves in a stream, in a window or in a picture file."""

import argparse
import sys
from typing import Any

import cv2  # type: ignore
import numpy.typing

import framewire

Image = numpy.typing.NDArray[Any]

TWO_PLANES = {
    "NV12": cv2.COLOR_YUV2BGR_NV12,
    "NM12": cv2.COLOR_YUV2BGR_NV12,
    "NV21": cv2.COLOR_YUV2BGR_NV21,
    "NM21": cv2.COLOR_YUV2BGR_NV21,
}
ONE_PLANE = {
    "YUYV": cv2.COLOR_YUV2BGR_YUYV,
    "UYVY": cv2.COLOR_YUV2BGR_UYVY,
    "RGB3": cv2.COLOR_RGB2BGR,
    "GREY": cv2.COLOR_GRAY2BGR,
}


def to_bgr(frame: framewire.Frame) -> Any:
    """OpenCV reads the shared memory in place. The result is this program's own. Its YUV is always BT.601."""
    if frame.format in TWO_PLANES:
        return cv2.cvtColorTwoPlane(frame.array(0), frame.array(1), TWO_PLANES[frame.format])
    if frame.format in ONE_PLANE:
        return cv2.cvtColor(frame.array(), ONE_PLANE[frame.format])
    if frame.format in ("MJPG", "JPEG"):
        return cv2.imdecode(frame.array(), cv2.IMREAD_COLOR)
    if frame.format == "BGR3":
        return frame.array().copy()
    sys.exit(f"This example does not know {frame.format}. Start the host with --format NV12.")


def outline_motion(picture: Image, grey: Image, before: Image) -> int:
    _, changed = cv2.threshold(cv2.absdiff(grey, before), 25, 255, cv2.THRESH_BINARY)
    contours, _ = cv2.findContours(changed, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    for contour in contours:
        cv2.rectangle(picture, cv2.boundingRect(contour), (0, 0, 255), 2)
    return len(contours)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("socket", nargs="?")
    parser.add_argument("--save", metavar="FILE", help="write the second frame here and stop, with no window")
    arguments = parser.parse_args()

    before = None
    with framewire.connect(arguments.socket) as client:
        for frame in client:
            try:
                with frame:
                    picture = to_bgr(frame)
            except framewire.FrameRevoked:
                continue
            grey = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
            if before is not None and before.shape == grey.shape:
                regions = outline_motion(picture, grey, before)
                if arguments.save:
                    print(f"frame {frame.sequence}: {regions} regions moved")
                    sys.exit(0 if cv2.imwrite(arguments.save, picture) else f"Cannot write {arguments.save}.")
                cv2.imshow("Framewire: q quits", picture)
                if cv2.waitKey(1) == ord("q"):
                    return
            before = grey


if __name__ == "__main__":
    try:
        main()
    except framewire.FramewireError as error:
        sys.exit(str(error))
