"""Reads and writes ROS 2 logs with rosbags. "read FILE" prints each message as JSON. "write FOLDER JPEG" makes one."""
import hashlib
import json
import sys
from pathlib import Path

import numpy
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

STORE = get_typestore(Stores.ROS2_JAZZY)


def plain(value):
    if isinstance(value, numpy.ndarray):
        return hashlib.md5(value).hexdigest() if value.dtype == numpy.uint8 else value.tolist()
    return vars(value)


def read(path):
    with AnyReader([Path(path)]) as reader:
        for connection, time, data in reader.messages():
            kind = connection.msgtype
            # ROS's own definitions have to fit too.
            message = STORE.deserialize_cdr(data, kind) if kind in STORE.types else reader.deserialize(data, kind)
            print(json.dumps({"topic": connection.topic, "time": str(time), **vars(message)}, default=plain))


def write(folder, jpeg, compression):
    def make(name, *fields):
        return STORE.types[name](*fields)

    writer = Writer(folder, version=9, storage_plugin=StoragePlugin.MCAP)
    if compression == "zstd":
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for index in range(5):
            stamp = make("builtin_interfaces/msg/Time", 1700000000, index * 10**7)
            header = make("std_msgs/msg/Header", stamp, "optical")
            # Two big-endian pixels in a row, and two bytes of padding.
            depth = numpy.array([1, index, 2, 0, 9, 9] * 2, numpy.uint8)
            k, r, p = numpy.array([5.0, 0, 1, 0, 6, 1, 0, 0, 1]), numpy.zeros(9), numpy.zeros(12)
            region = make("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
            info = (header, 2, 2, "plumb_bob", numpy.zeros(5), k, r, p, 0, 0, region)
            picture = (header, "bgr8; jpeg compressed bgr8", numpy.fromfile(jpeg, numpy.uint8))
            for topic, message in {
                "/depth/image_rect": make("sensor_msgs/msg/Image", header, 2, 2, "16UC1", 1, 6, depth),
                "/depth/camera_info": make("sensor_msgs/msg/CameraInfo", *info),
                "/colour/image_raw/compressed": make("sensor_msgs/msg/CompressedImage", *picture),
                "/chatter": make("std_msgs/msg/String", "hello"),
            }.items():
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
                time = 1700000001 * 10**9 + index * 10**7
                writer.write(connections[topic], time, STORE.serialize_cdr(message, kind))


{"read": read, "write": write}[sys.argv[1]](*sys.argv[2:])
