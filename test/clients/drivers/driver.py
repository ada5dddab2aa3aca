"""Drives the Python client for the conformance suite: see ../driver.js. With the argument "asyncio" it uses that."""

import json
import os
import sys
import zlib

import framewire

loop = None
if sys.argv[1:] == ["asyncio"]:
    import asyncio

    loop = asyncio.new_event_loop()


def seconds(milliseconds):
    return None if int(milliseconds) < 0 else int(milliseconds) / 1000


def describe(frame):
    description = frame.description
    return {
        "sequence": frame.sequence,
        "sourceSequence": frame.source_sequence,
        "timestamp": str(frame.timestamp),
        "published": str(frame.published),
        "keyframe": frame.keyframe,
        "width": frame.width,
        "height": frame.height,
        "format": frame.format,
        "drmFourcc": description.drm_fourcc,
        "modifier": str(description.modifier),
        "rate": description.rate or (0, 0),
        "range": description.colorimetry.range,
        "memory": description.memory,
        "planes": [
            dict(inode=os.fstat(fd).st_ino, offset=offset, size=size, stride=stride, rowBytes=row_bytes, rows=rows)
            for fd, offset, size, stride, row_bytes, rows in frame.layout
        ],
    }


class Driver:
    def __init__(self):
        self.client = None
        self.frames = []
        self.guards = {}
        self.seen = []

    def open(self, path, *pairs):
        readers = {
            "hold": int,
            "queue": int,
            "timeout": seconds,
            "memory": lambda kind: [kind],
            "reconnect": lambda _: False,
        }
        options = {"timeout": None, "on_event": lambda event, _: self.seen.append(event)}
        options.update((key, readers.get(key, str)(value)) for key, value in (pair.split("=") for pair in pairs))
        self.client = framewire.Client(None if path == "-" else path, **options)
        loop.run_until_complete(self.client.connect_async()) if loop else self.client.connect()
        self.seen.clear()

    def next(self, milliseconds):
        timeout = seconds(milliseconds)
        frame = loop.run_until_complete(self.client.next_async(timeout)) if loop else self.client.next(timeout)
        if frame is None:
            return {"end": True}
        self.frames.append(frame)
        return {"id": len(self.frames) - 1, **describe(frame)}

    def begin(self, id):
        self.guards[id] = self.frames[int(id)].read()
        self.guards[id].__enter__()

    def sums(self, id):
        frame = self.frames[int(id)]
        return [
            zlib.adler32(b"".join(view[y * stride:y * stride + row_bytes] for y in range(rows)) if rows else view)
            for view, (_, stride, row_bytes, rows) in zip(frame.planes, frame.description.planes)
        ]

    def end(self, id):
        self.guards.pop(id).__exit__(None, None, None)

    def revoked(self, id):
        return self.frames[int(id)].revoked

    def release(self, id):
        self.frames[int(id)].release()

    def skipped(self):
        return self.client.skipped

    def events(self):
        return self.seen

    def close(self):
        if self.client:
            self.client.close()
        self.__init__()


driver = Driver()
for line in sys.stdin:
    command, *arguments = line.split()
    try:
        result = getattr(driver, command)(*arguments)
    except framewire.FramewireError as error:
        result = {"error": error.code, "message": str(error)}
    print(json.dumps({} if result is None else result), flush=True)
if loop:
    loop.close()
