#!/usr/bin/env python3
"""Subscribes to "framewire stream --zmq 5555" with nothing but pyzmq, and prints each header.

    zmq_subscriber.py tcp://127.0.0.1:5555 camera/jpeg --frames 1 --output picture.jpg
    zmq_subscriber.py tcp://127.0.0.1:5555 camera/video --frames 300 --output clip.h264
    zmq_subscriber.py tcp://cam:5555 camera/meta --server-key camera.key --key viewer.key_secret
"""
import argparse
import json
import sys
from typing import Any, Dict, Iterator, Tuple

import zmq
import zmq.auth


def frames(socket: "zmq.Socket[bytes]") -> Iterator[Tuple[Dict[str, Any], bytes]]:
    """Yields headers and payloads. Video starts, and resumes after a gap, at a keyframe."""
    expected: Dict[bytes, int] = {}
    while True:
        topic, text, payload = socket.recv_multipart()
        header = json.loads(text)
        if header["keyframe"] or not payload or header["index"] == expected.get(topic):
            expected[topic] = header["index"] + 1
            yield {"topic": topic.decode(), **header}, payload


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("endpoint")
    parser.add_argument("topic", nargs="?", default="camera/video")
    parser.add_argument("--frames", type=int, default=0, help="stop after this many (default: never)")
    parser.add_argument("--output", type=argparse.FileType("xb"), help="a new file for the payloads")
    parser.add_argument("--server-key", help="the publisher's .key file, if it uses CURVE")
    parser.add_argument("--key", help="this end's .key_secret file, if the publisher has a list of clients")
    args = parser.parse_args()

    socket = zmq.Context.instance().socket(zmq.SUB)
    if args.server_key:
        public, secret = zmq.auth.load_certificate(args.key) if args.key else zmq.curve_keypair()
        if secret is None:
            sys.exit(f"{args.key} has no secret key. Give the .key_secret file.")
        socket.setsockopt(zmq.CURVE_SERVERKEY, zmq.auth.load_certificate(args.server_key)[0])
        socket.setsockopt(zmq.CURVE_PUBLICKEY, public)
        socket.setsockopt(zmq.CURVE_SECRETKEY, secret)
    socket.connect(args.endpoint)
    socket.subscribe(args.topic)

    for count, (header, payload) in enumerate(frames(socket), start=1):
        print(json.dumps({**header, "bytes": len(payload)}), flush=True)
        if args.output:
            args.output.write(payload)
            args.output.flush()
        if count == args.frames:
            break


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        pass
