"""Prints the median disparity and depth that a stereo pair sees. Both streams are rectified, and GREY."""

import argparse
import itertools

import cv2  # type: ignore
import numpy

import framewire

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sockets", nargs=2, metavar="SOCKET", help="the left camera's, and the right one's")
parser.add_argument("--pairs", type=int, help="stop after this many")
parser.add_argument("--tolerance", type=float, help="the most seconds between the two captures")
options = parser.parse_args()

matcher = cv2.StereoBM_create(numDisparities=64, blockSize=15)
with framewire.connect(options.sockets[0]) as one, framewire.connect(options.sockets[1]) as other:
    for pair in itertools.islice(framewire.synchronize([one, other], tolerance=options.tolerance), options.pairs):
        with pair as (left, right):
            sixteenths = matcher.compute(left.array(), right.array())
        found = sixteenths[sixteenths > 0]
        line = f"{abs(left.timestamp - right.timestamp) / 1e6:.1f} ms apart: "
        if found.size == 0:
            print(line + "too little texture")
            continue
        disparity = float(numpy.median(found)) / 16
        line += f"disparity {disparity:.1f} px"
        calibration = right.description.calibration
        if calibration and calibration.projection:
            # The right camera's projection holds the focal length times the baseline.
            line += f", depth {-calibration.projection[3] / disparity:.2f} m"
        print(line)
