"""Plays a host that damages its messages at random."""

import collections
import ctypes
import fcntl
import gc
import os
import random
import select
import socket
import struct

import framewire

SIZE = 8192
EDGES = [0, 1, 2, 4, 5, 17, 64, 1007, 1008, SIZE - 1, SIZE, SIZE + 1, 2**31 - 1, 2**32 - 1]
#: The words and the number of descriptors of each message in a valid conversation: 64x48 NV12 in two descriptors.
SAMPLES = [
    ([16, 0x52495746, 0x10001], 1),
    ([18, 0, 64, 48, 0x3231564E, *[0] * 5, 0x01010101, 0x0201, 0, 64, 64, 48, 1, 64, 64, 24, *[0] * 8], 0),
    ([19, 0], 2),
    ([20, 1, *[0] * 10, 0, 3072, 6656, 1536, *[0] * 4], 0),
    ([22, 1, 8, 0x5B1B6162, 0xC29BC20A], 0),
    ([20, 0, 1, *[0] * 9, 5120, 3072, 0, 1536, *[0] * 4], 0),
    ([21, 0], 0),
    ([23, 2, 4, 0x73706F6F], 0),
]


def damaged(dice, words, fds):
    words = list(words)
    while dice.random() < 0.2:
        at = dice.randrange(len(words))
        words[at] = dice.choice([dice.choice(EDGES), words[at] ^ 1 << dice.randrange(32), dice.getrandbits(32)])
    message = struct.pack(f"<{len(words)}I", *words)
    if dice.random() < 0.03:
        message = message[:dice.randrange(1, len(message))]
    return message, dice.randrange(6) if dice.random() < 0.03 else fds


def converse(path, listener, memory, dice, counts):
    client = framewire.Client(path, mode=dice.choice(["latest", "queue"]), reconnect=False)
    try:
        client.next(0)
    except framewire.Timeout:
        pass
    with listener.accept()[0] as peer:
        for sample in SAMPLES:
            message, fds = damaged(dice, *(dice.choice(SAMPLES) if dice.random() < 0.03 else sample))
            socket.send_fds(peer, [message], [memory] * fds)
        for _ in SAMPLES:
            try:
                frame = client.next(0)
                if frame is None:
                    break
                with frame:
                    for index, plane in enumerate(frame.layout):
                        assert len(frame.planes[index]) == plane.size and frame.array(index).nbytes <= plane.size
                counts["frames"] += 1
            except framewire.FramewireError as error:
                counts[error.code] += 1
                if error.code not in ("TIMEOUT", "FRAME_UNREADABLE"):
                    break
        client.close()
    # A client that heard END before its FORMAT may have dialled again.
    while select.select([listener], [], [], 0)[0]:
        listener.accept()[0].close()


def test_damaged_messages_do_no_harm(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("f") / "s")
    # conda-forge's Python lacks os.memfd_create, and the names of these numbers.
    allow_sealing, add_seals, seal_shrink = 2, 1033, 2
    memory = ctypes.CDLL(None).memfd_create(b"fuzz", allow_sealing)
    os.ftruncate(memory, SIZE)
    fcntl.fcntl(memory, add_seals, seal_shrink)
    dice, counts = random.Random(20261), collections.Counter()
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(path)
        listener.listen()
        gc.collect()
        before = len(os.listdir("/proc/self/fd"))
        for _ in range(2000):
            converse(path, listener, memory, dice, counts)
        gc.collect()
        assert len(os.listdir("/proc/self/fd")) == before
    os.close(memory)
    assert min(counts["frames"], counts["PROTOCOL_ERROR"], counts["DISCONNECTED"]) > 200
