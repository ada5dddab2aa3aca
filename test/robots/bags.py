"""Reads and writes ROS 2 logs and messages with rosbags.

"read FILE" prints each message as JSON, and so does "decode DISTRO TYPE FILE [TYPE FILE]...".
"write FOLDER JPEG COMPRESSION" makes a log. "hashes TYPE..." prints each type's hash.
"""
import hashlib
import json
import sys
from pathlib import Path

import numpy
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

STORE = get_typestore(Stores.ROS2_JAZZY)
# rosbags knows only the packages of ROS's core. These are the fields of vision_msgs 4 and of foxglove_msgs.
for name, fields in {
    "vision_msgs/msg/Point2D": "float64 x, float64 y",
    "vision_msgs/msg/Pose2D": "Point2D position, float64 theta",
    "vision_msgs/msg/BoundingBox2D": "Pose2D center, float64 size_x, float64 size_y",
    "vision_msgs/msg/ObjectHypothesis": "string class_id, float64 score",
    "vision_msgs/msg/ObjectHypothesisWithPose": "ObjectHypothesis hypothesis, geometry_msgs/PoseWithCovariance pose",
    "vision_msgs/msg/Detection2D":
        "std_msgs/Header header, ObjectHypothesisWithPose[] results, BoundingBox2D bbox, string id",
    "vision_msgs/msg/Detection2DArray": "std_msgs/Header header, Detection2D[] detections",
    "foxglove_msgs/msg/CompressedVideo":
        "builtin_interfaces/Time timestamp, string frame_id, uint8[] data, string format",
}.items():
    STORE.register(get_types_from_msg(fields.replace(", ", "\n"), name))


def plain(value):
    if isinstance(value, numpy.ndarray):
        return hashlib.md5(value).hexdigest() if value.dtype == numpy.uint8 and value.size > 24 else value.tolist()
    return vars(value)


def read(path):
    with AnyReader([Path(path)]) as reader:
        for connection, time, data in reader.messages():
            kind = connection.msgtype
            # The log's own definition has to be the same as ROS's.
            assert reader.typestore.hash_rihs01(kind) == STORE.hash_rihs01(kind), kind
            message = STORE.deserialize_cdr(data, kind)
            print(json.dumps({"topic": connection.topic, "time": str(time), **vars(message)}, default=plain))


def decode(distro, *pairs):
    store = get_typestore(Stores.ROS2_HUMBLE) if distro == "humble" else STORE
    for kind, path in zip(pairs[::2], pairs[1::2]):
        print(json.dumps(store.deserialize_cdr(Path(path).read_bytes(), kind), default=plain))


def hashes(*kinds):
    for kind in kinds:
        print(json.dumps(STORE.hash_rihs01(kind)))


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


{"read": read, "write": write, "decode": decode, "hashes": hashes}[sys.argv[1]](*sys.argv[2:])
