"""Joins a SOCK_SEQPACKET socket, which Node lacks, to standard input and output.

Usage: seqpacket.py connect|listen PATH

Each line in is a message to send: {"bytes": HEX, "files": [BASE64]}, whose files go as sealed memfds.
The first line out is "ready". Each of the others is a message received: {"bytes": HEX, "fds": [NUMBER]}.
Those descriptors stay open, to be read through /proc. When the peer closes, the line is "null".
"""

import base64
import fcntl
import json
import os
import socket
import sys
import threading


def sealed(content):
    fd = os.memfd_create("sample", os.MFD_ALLOW_SEALING)
    os.write(fd, base64.b64decode(content))
    fcntl.fcntl(fd, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW | fcntl.F_SEAL_WRITE)
    return fd


def receive(peer):
    while True:
        try:
            data, fds, _, _ = socket.recv_fds(peer, 4096, 4)
        except ConnectionResetError:
            continue
        print(json.dumps({"bytes": data.hex(), "fds": fds} if data else None), flush=True)
        if not data:
            return


def main(role, path):
    peer = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    if role == "listen":
        peer.bind(path)
        peer.listen()
    else:
        peer.connect(path)
    print('"ready"', flush=True)
    if role == "listen":
        listener = peer
        peer, _ = listener.accept()
    threading.Thread(target=receive, args=(peer,), daemon=True).start()
    for line in sys.stdin:
        message = json.loads(line)
        socket.send_fds(peer, [bytes.fromhex(message["bytes"])], [sealed(file) for file in message["files"]])


main(*sys.argv[1:])
