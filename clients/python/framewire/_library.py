"""The publishing half of the C library, which has the lease rules. It is loaded by the first Host."""

from __future__ import annotations

import ctypes
import functools
import os
from ctypes import POINTER, c_bool, c_char, c_char_p, c_double, c_int, c_size_t, c_uint8, c_uint32, c_uint64, c_void_p

from ._errors import FramewireError

WarningHandler = ctypes.CFUNCTYPE(None, c_void_p, c_char_p)


class Layout(ctypes.Structure):
    _fields_ = [(name, c_uint32) for name in ("descriptor", "stride", "row_bytes", "rows")]


class Lens(ctypes.Structure):
    _fields_ = [("model", c_int), ("numbers", c_double * 33)]


class DevicePlane(ctypes.Structure):
    _fields_ = [("fd", c_int), *[(name, c_uint32) for name in ("offset", "size", "stride")], ("fd_size", c_uint64)]


class Ledger(ctypes.Structure):
    _fields_ = [("client", c_uint64), ("before", c_uint32), ("total", c_uint32)]


class Format(ctypes.Structure):
    _fields_ = [
        *[(name, c_uint32) for name in ("width", "height", "fourcc", "drm_fourcc")],
        ("modifier", c_uint64),
        ("rate", c_uint32 * 2),
        ("colorimetry", c_uint8 * 4),
        ("memory", c_int),
        *[(name, c_bool) for name in ("compressed", "inter_frame", "secure")],
        ("name", c_char * 9),
        ("plane_count", c_uint32),
        ("planes", Layout * 4),
        ("aspect", c_uint32 * 2),
        ("field_order", c_int),
        ("hlg", c_bool),
        ("unpaced", c_bool),
        ("calibration", Lens),
        ("view", c_double * 6),
        ("undistorted", c_bool),
    ]


class Origin(ctypes.Structure):
    """A framewire_frame."""

    _fields_ = [
        ("format", POINTER(Format)),
        *[(name, c_uint64) for name in ("sequence", "timestamp", "published", "buffer_id")],
        ("source_sequence", c_uint32),
        ("keyframe", c_bool),
        ("planes", DevicePlane * 4),
        ("wall_clock", c_uint64),
        ("source", c_char_p),
        ("lost", c_uint32),
        ("ledger", Ledger),
    ]


class Options(ctypes.Structure):
    _fields_ = [
        *[(name, c_uint32) for name in ("size", "width", "height")],
        ("format", c_char_p),
        ("rate", c_uint32 * 2),
        ("colorimetry", c_uint8 * 4),
        ("max_frame_size", c_uint32),
        ("source", c_char_p),
        ("budget", c_uint64),
        ("max_consumers", c_uint32),
        ("file_mode", c_uint32),
        ("group", c_char_p),
        *[(name, POINTER(c_uint32)) for name in ("allow_uids", "allow_gids")],
        *[(name, c_size_t) for name in ("allow_uid_count", "allow_gid_count")],
        ("on_warning", WarningHandler),
        ("context", c_void_p),
        ("stride_alignment", c_uint64),
        ("memory", c_char_p),
        ("calibration", POINTER(Lens)),
    ]


class Writable(ctypes.Structure):
    _fields_ = [
        ("format", POINTER(Format)),
        ("planes", c_void_p * 4),
        ("sizes", c_uint32 * 4),
        ("timestamp", c_uint64),
        ("wall_clock", c_uint64),
        ("source", c_char_p),
        ("source_sequence", c_uint32),
        ("keyframe", c_bool),
        ("unpaced", c_bool),
        ("lost", c_uint32),
        ("calibration", Lens),
        ("view", c_double * 6),
        ("undistorted", c_bool),
        ("layout", DevicePlane * 4),
        ("buffer_id", c_uint64),
    ]


#: The result and the arguments of each function, without its prefix.
_FUNCTIONS = {
    "status_name": (c_char_p, [c_int]),
    "host_open": (c_int, [c_char_p, POINTER(Options), POINTER(c_void_p)]),
    "host_set_format": (c_int, [c_void_p, POINTER(Options)]),
    "host_wait_for": (c_int, [c_void_p, c_uint32, c_int]),
    "host_import": (c_int, [c_void_p, POINTER(DevicePlane), c_size_t, c_uint64, POINTER(c_void_p)]),
    "buffer_acquire": (c_int, [c_void_p, c_int, POINTER(POINTER(Writable))]),
    "buffer_close": (None, [c_void_p]),
    "copy_origin": (None, [POINTER(Writable), POINTER(Origin)]),
    "copy_cropped_origin": (None, [POINTER(Writable), POINTER(Origin), c_double, c_double, c_double, c_double]),
    "host_acquire": (c_int, [c_void_p, POINTER(POINTER(Writable))]),
    "host_publish": (c_int, [c_void_p, POINTER(Writable), POINTER(c_uint64)]),
    "host_detach": (c_int, [POINTER(Writable)]),
    "host_release": (None, [POINTER(Writable)]),
    "host_format": (POINTER(Format), [c_void_p]),
    "host_consumers": (c_uint32, [c_void_p]),
    "host_wants_keyframe": (c_bool, [c_void_p]),
    "host_error": (c_char_p, [c_void_p]),
    "host_end": (None, [c_void_p, c_char_p, c_int]),
    "host_close": (None, [c_void_p]),
}


@functools.lru_cache(maxsize=None)
def library() -> ctypes.CDLL:
    # pip builds this copy, where there is a compiler.
    own = os.path.join(os.path.dirname(__file__), "_libframewire.abi3.so")
    name = os.environ.get("FRAMEWIRE_LIBRARY", own if os.path.exists(own) else "libframewire.so.1")
    try:
        loaded = ctypes.CDLL(name)
        for short, (result, arguments) in _FUNCTIONS.items():
            function = getattr(loaded, f"framewire_{short}")
            function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError) as error:
        raise FramewireError(
            "DEPENDENCY_MISSING",
            f"Publishing needs Framewire's C library, of this release or a later one: {error}. Install a C compiler, "
            'and then this package again with pip. Or in Framewire\'s folder run "sudo make -C clients/c install && '
            "sudo ldconfig\", or give the library's path in FRAMEWIRE_LIBRARY.",
        ) from error
    return loaded
