"""Shares the negative of a stream's luma as a stream of its own: python3 republish.py OUT.sock [IN.sock]"""

from __future__ import annotations

import contextlib
import sys

import numpy

import framewire

host: framewire.Host | None = None
with contextlib.ExitStack() as stack:
    for frame in stack.enter_context(framewire.connect(sys.argv[2] if len(sys.argv) > 2 else None)):
        if host is None:
            host = stack.enter_context(
                framewire.Host(sys.argv[1], width=frame.width, height=frame.height, format="GREY")
            )
        # The new frame keeps the capture time and the sequence of the one that it is made from.
        with host.acquire(origin=frame) as negative, frame:
            numpy.invert(frame.array(), out=negative.array())
