"""The stage of ../stage.c, in Python."""

import json
import mmap
import os
import sys

import framewire

MEMORY = os.environ.get("MEMORY", "memfd")


def copy(host, origin, crop=None):
    with host.acquire(origin, crop=crop) as frame:
        for view, plane in zip(frame.planes, frame.layout):
            if frame.description.memory == "dmabuf":
                view = memoryview(mmap.mmap(plane.fd, plane.offset + plane.size))[plane.offset:]
            view[:] = bytes([7]) * plane.size


def republish(host, origin):
    host.set_format(width=origin.width, height=origin.height, format=origin.format)
    with host.import_buffer([(plane.fd, plane.offset, plane.stride) for plane in origin.layout]) as buffer:
        buffer.acquire(origin).publish()
        try:
            buffer.acquire(timeout=0)
        except framewire.Timeout as error:
            print(error.code, flush=True)
        buffer.acquire().release()


with framewire.Host(sys.argv[1], width=64, height=48, format="GREY", memory=MEMORY, stride_alignment=64) as host:
    host.wait_for(2)
    with framewire.connect(sys.argv[2], mode=sys.argv[3], hold=1, queue=1, timeout=None) as client:
        for line in sys.stdin:
            verb, *words = line.split()
            frame = client.next()
            if verb == "as":
                host.set_format(format=words[0], width=int(words[1]), height=int(words[2]))
            if verb == "results":
                host.set_format(format="JSON")
                host.publish({"detections": [{"name": "é", "xmin": 0.25}]}, origin=frame)
            elif verb.startswith("{"):
                host.set_format(format="JSON")
                host.publish(json.loads(verb), origin=frame)
            elif verb == "hold":
                print("holding", flush=True)
                assert sys.stdin.readline() and frame.revoked
            elif verb == "import":
                republish(host, frame)
            elif verb != "leave":
                copy(host, frame, (16, 12, 32, 24) if verb == "crop" else None)
            if verb == "twice":
                copy(host, frame)
            frame.release()
            print(json.dumps([frame.sequence, frame.lost, frame.description.view]), flush=True)
    host.end(timeout=0)
