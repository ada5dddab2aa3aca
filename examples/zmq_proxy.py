#!/usr/bin/env python3
"""A stock ZeroMQ proxy between many cameras and many readers. It has no CURVE, so keep it on a network that you trust.

    zmq_proxy.py tcp://127.0.0.1:5556 tcp://127.0.0.1:5557
    framewire stream --zmq-connect tcp://127.0.0.1:5556 --zmq-name door
    framewire receive zmq+tcp://127.0.0.1:5557/door
"""
import argparse

import zmq


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cameras", help="the endpoint that cameras connect to")
    parser.add_argument("readers", help="the endpoint that readers connect to")
    args = parser.parse_args()

    context = zmq.Context.instance()
    cameras, readers = context.socket(zmq.XSUB), context.socket(zmq.XPUB)
    # ZeroMQ's default is 1000 messages for each slow reader, which is gigabytes of raw frames.
    cameras.hwm = readers.hwm = 64
    cameras.bind(args.cameras)
    readers.bind(args.readers)
    bound = [socket.getsockopt_string(zmq.LAST_ENDPOINT) for socket in (cameras, readers)]
    print(f"Cameras connect to {bound[0]} and readers to {bound[1]}", flush=True)
    zmq.proxy(cameras, readers)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        pass
