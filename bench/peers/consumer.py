"""A consumer on Framewire's Python client. bench/rig.ts describes its arguments and its result."""

import mmap
import pathlib
import sys
import time

sys.path.insert(0, str(pathlib.Path(__file__).parents[2] / "clients" / "python"))

import framewire  # noqa: E402

MAX_FRAMES = 1 << 22
PAGE = 4096


def main(address: str, reading: bool, result: str) -> None:
    done_at, published_at = (memoryview(mmap.mmap(-1, 8 * MAX_FRAMES, mmap.MAP_PRIVATE)).cast("d") for _ in range(2))
    sequence = -1
    with framewire.Client(address, reconnect=False, timeout=60) as client:
        for frame in client:
            sequence = frame.sequence
            if reading:
                with frame.read():
                    for plane in frame.planes:
                        plane[::PAGE].tobytes()
            done_at[sequence] = time.monotonic_ns() / 1000  # type: ignore
            frame.release()
            published_at[sequence] = frame.published / 1000  # type: ignore
    pathlib.Path(result).write_bytes(done_at[: sequence + 1])
    pathlib.Path(result + ".published").write_bytes(published_at[: sequence + 1])


if __name__ == "__main__":
    main(sys.argv[2], sys.argv[3] == "1", sys.argv[4])
