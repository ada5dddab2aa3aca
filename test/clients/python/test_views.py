"""Guards, memoryviews and arrays."""

import copy
import ctypes
import functools
import gc
import sys

import numpy
import pytest

import framewire

WIDTH, HEIGHT = 130, 72


def number_in(row):
    cell = 2 * (WIDTH // 64)
    return int("".join("1" if row[bit * cell + cell // 2] > 128 else "0" for bit in range(32)), 2)


def mappings():
    with open("/proc/self/maps") as maps:
        return maps.read().count("memfd:")


def fails_with(code, action):
    with pytest.raises(framewire.FramewireError) as caught:
        action()
    assert caught.value.code == code
    return str(caught.value)


@pytest.mark.parametrize(
    "name, shapes, dtype",
    [
        ("NV12", [(HEIGHT, WIDTH), (HEIGHT // 2, WIDTH // 2, 2)], "uint8"),
        ("YM12", [(HEIGHT, WIDTH), (HEIGHT // 2, WIDTH // 2), (HEIGHT // 2, WIDTH // 2)], "uint8"),
        ("YUYV", [(HEIGHT, WIDTH, 2)], "uint8"),
        ("RGB3", [(HEIGHT, WIDTH, 3)], "uint8"),
        ("P010", [(HEIGHT, WIDTH), (HEIGHT // 2, WIDTH // 2, 2)], "uint16"),
        ("R3PF", [(HEIGHT, WIDTH)] * 3, "float32"),
        ("R3II", [(HEIGHT, WIDTH, 3)], "int8"),
    ],
)
def test_an_array_is_the_shared_memory_without_its_padding(sockets, name, shapes, dtype):
    with framewire.connect(sockets[name], timeout=None) as client, client.next() as frame:
        assert len(frame.planes) == len(shapes)
        for index, (view, plane) in enumerate(zip(frame.planes, frame.layout)):
            array = frame.array(index)
            assert (array.shape, array.dtype, array.strides[0]) == (shapes[index], dtype, plane.stride)
            assert plane.stride > plane.row_bytes
            assert array.ctypes.data == numpy.frombuffer(view, "uint8").ctypes.data
            rows = (view[y * plane.stride:][:plane.row_bytes] for y in range(plane.rows))
            assert array.tobytes() == b"".join(rows)
        assert "no plane 3" in fails_with("INVALID_ARGUMENT", lambda: frame.array(3))


def test_a_planar_tensor_is_one_view(sockets):
    with framewire.connect(sockets["R3PF"], timeout=None) as client, client.next() as frame:
        tensor = frame.array()
        assert (tensor.shape, tensor.dtype, tensor.flags.writeable) == ((3, HEIGHT, WIDTH), "float32", False)
        for index, channel in enumerate(tensor):
            assert channel.__array_interface__ == frame.array(index).__array_interface__


class OldConsumer:
    """Asks for a capsule as consumers did before version 1 of DLPack."""

    def __init__(self, frame):
        self.frame = frame

    def __dlpack__(self, **_):
        return self.frame.__dlpack__()


@pytest.mark.parametrize("name", ["RGB3", "R3PF", "R3II"])
@pytest.mark.parametrize("take", [numpy.asarray, numpy.from_dlpack, lambda it: numpy.from_dlpack(OldConsumer(it))])
def test_numpy_and_dlpack_take_a_frame_with_no_copy(sockets, name, take):
    with framewire.connect(sockets[name], timeout=None) as client:
        frame = client.next()
        fails_with("FRAME_UNREADABLE", functools.partial(take, frame))
        with frame:
            array = take(frame)
            assert array.__array_interface__ == frame.array().__array_interface__
            pixels = array.tobytes()
            assert numpy.array(frame).flags.writeable
            assert frame.__dlpack_device__() == array.__dlpack_device__()
    del client, frame
    gc.collect()
    assert (array.flags.writeable, len(array.tobytes())) == (False, len(pixels))


def test_compressed_data_is_a_row_of_bytes(sockets):
    with framewire.connect(sockets["MJPG"], timeout=None) as client, client.next() as frame:
        assert frame.array().shape == (777,)


def test_nothing_can_be_written(socket):
    with framewire.connect(socket, timeout=None) as client, client.next() as frame:
        with pytest.raises(TypeError):
            frame.planes[0][0] = 1
        with pytest.raises(TypeError):
            ctypes.c_char.from_buffer(frame.planes[0])
        with pytest.raises(ValueError):
            frame.array()[0, 0] = 1
        with pytest.raises(ValueError):
            frame.array().setflags(write=True)


def test_pixels_need_a_guard_and_only_with_releases(socket):
    with framewire.connect(socket, timeout=None) as client:
        frame = client.next()
        assert "with frame" in fails_with("FRAME_UNREADABLE", frame.array)
        with frame.read():
            with frame.read():
                view = frame.planes[0]
            assert number_in(view) == frame.sequence
        assert not frame.released
        with frame:
            assert number_in(frame.array()[-1]) == frame.sequence
        assert frame.released
        frame.release()
        for action in (lambda: frame.planes, lambda: frame.layout, frame.array, frame.__enter__):
            fails_with("FRAME_RELEASED", action)
        fails_with("INVALID_ARGUMENT", lambda: copy.copy(frame))


def test_a_view_that_escapes_never_dangles_and_its_mapping_goes_with_it(socket):
    gc.collect()
    before = mappings()
    with framewire.connect(socket, timeout=None) as client, client.next() as frame:
        luma, chroma = frame.planes
        escaped = [luma[1:], frame.array()[1:], numpy.frombuffer(chroma, "uint8"), numpy.ndarray(9, "uint8", luma)]
    with pytest.raises(ValueError, match="released"):
        luma[0]
    del client, frame, luma, chroma
    while escaped:
        gc.collect()
        assert mappings() == before + 1
        assert len(bytes(escaped.pop(0))) > 0
    assert mappings() == before


def test_a_guard_that_outlives_its_lease_says_so(socket):
    with framewire.connect(socket, timeout=None) as client:
        for end_lease in (lambda frame: frame.release(), lambda frame: client.close()):
            frame = client.next().__enter__()
            end_lease(frame)
            fails_with("FRAME_RELEASED", lambda: frame.__exit__(None, None, None))


def test_without_numpy_array_names_the_remedy(socket, monkeypatch):
    monkeypatch.setitem(sys.modules, "numpy", None)
    monkeypatch.delitem(sys.modules, "framewire._arrays", raising=False)
    with framewire.connect(socket, timeout=None) as client, client.next() as frame:
        assert number_in(frame.planes[0]) == frame.sequence
        assert "pip install numpy" in fails_with("DEPENDENCY_MISSING", frame.array)
