"""Prints what reader.js does. Usage: reader.py SOCKET"""

import sys

import framewire

with framewire.connect(sys.argv[1], mode="queue", hold=8, timeout=None, reconnect=False) as client:
    for frame in client:
        with frame:
            pixels = "".join(
                plane[row * layout.stride:row * layout.stride + layout.row_bytes].hex()
                for plane, layout in zip(frame.planes, frame.layout)
                for row in range(layout.rows)
            )
            print(frame.sequence, f"{frame.width}x{frame.height}", frame.format, pixels)
