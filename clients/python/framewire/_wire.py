"""The wire format, as docs/protocol.md specifies it. Decoders raise Malformed."""

from __future__ import annotations

import math
import struct
from typing import Sequence

from ._description import WHOLE_VIEW, Calibration, Colorimetry, Description, Memory, Mode, PlaneLayout, View
from ._errors import Malformed, invalid
from ._numbers import as_whole

HELLO, RELEASE = 1, 2
WELCOME, REFUSED, FORMAT, BUFFER, FRAME, RETIRE, SOURCE, END = range(16, 24)
REFUSED_PROTOCOL, REFUSED_ACCESS, REFUSED_INCOMPATIBLE = 1, 2, 4
END_FINISHED, END_FAILED = 1, 2
SOURCE_LOST = 1

VERSION = 1
MAGIC = b"FWIR"
MAX_MESSAGE = 4096
MAX_FDS = 4
MAX_PLANES = 4
MAX_NAME_BYTES = 64
MAX_HOLD = 32
MAX_QUEUE = 256
MAX_MODIFIERS = 256

PAGE_BYTES = 4096
# The shared page, in 32-bit words.
PAGE_NEWEST = 0
PAGE_GENERATIONS = 16
MAX_SLOTS = PAGE_BYTES // 4 - PAGE_GENERATIONS

#: Type, flags, sequence, capture time, publish time, driver's sequence, slot, generation, and four offsets and sizes.
FRAME_FIELDS = struct.Struct("<IIQQQIII4x8I")
FIRST_EXTENT = 8
#: Where a FRAME has the host's running total of lost frames. A host of the first release does not send it.
FRAME_LOST = slice(88, 92)
FRAME_PREFIX = FRAME.to_bytes(4, "little")
#: Type, whether the frame went unseen, sequence.
RELEASE_FIELDS = struct.Struct("<IIQ")

# A word's position is its number on the wire.
MODES = (None, "latest", "queue")
MEMORY_KINDS: tuple[Memory, ...] = ("dmabuf", "memfd")
FIELD_ORDERS = (None, "top-first", "bottom-first")
HLG = "arib-std-b67"
_COLOUR_WORDS = (
    "- smpte170m smpte240m rec709 - 470-system-m 470-system-bg jpeg srgb oprgb bt2020 raw dci-p3".split(),
    "- bt709 srgb oprgb smpte240m none dci-p3 smpte2084".split(),
    "- bt601 bt709 xv601 xv709 - bt2020 bt2020-const-lum smpte240m".split(),
    "- full limited".split(),
)
_CONTROLS = dict.fromkeys([*range(0x20), *range(0x7F, 0xA0), *range(0xD800, 0xE000)], "\ufffd")


def printable(text: str) -> str:
    """Replaces control characters, so that other people's text cannot steer a terminal."""
    return text.translate(_CONTROLS)


def is_valid_name(name: object) -> bool:
    return isinstance(name, str) and "\ufffd" not in printable(name) and 0 < len(name.encode()) <= MAX_NAME_BYTES


def _is_integer(value: object, least: int, most: int) -> bool:
    number = as_whole(value)
    return number is not None and least <= number <= most


def _is_list(value: object, most: int) -> bool:
    return isinstance(value, (list, tuple, set, frozenset)) and 0 < len(value) <= most


def encode_hello(
    name: str, mode: Mode | None, hold: int, queue: int | None, memory: Sequence[Memory], modifiers: Sequence[int] | str
) -> bytes:
    """Checks a program's options, too."""
    if not is_valid_name(name):
        raise invalid(f"name must be 1 to {MAX_NAME_BYTES} bytes with no control characters, not {name!r:.200}.")
    if mode not in MODES:
        raise invalid(f'mode must be "latest" or "queue", not {mode!r:.200}.')
    if not _is_integer(hold, 1, MAX_HOLD):
        raise invalid(f"hold must be a whole number from 1 to {MAX_HOLD}, not {hold!r:.200}.")
    if queue is not None and not _is_integer(queue, 1, MAX_QUEUE):
        raise invalid(f"queue must be a whole number from 1 to {MAX_QUEUE}, not {queue!r:.200}.")
    if not _is_list(memory, 2) or any(kind not in MEMORY_KINDS for kind in memory):
        raise invalid(f'memory must be a list of "dmabuf", "memfd" or both, not {memory!r:.200}.')
    if modifiers == "any":
        modifiers = ()
    elif not _is_list(modifiers, MAX_MODIFIERS) or not all(_is_integer(each, 0, 2**64 - 1) for each in modifiers):
        raise invalid(f'modifiers must be "any", or a list of 1 to {MAX_MODIFIERS} unsigned 64-bit numbers.')
    kinds = sum(1 << bit for bit, kind in enumerate(MEMORY_KINDS) if kind in memory)
    text = name.encode()
    fields = (HELLO, MAGIC, VERSION, 0, MODES.index(mode), hold, queue or 0, kinds, len(text), len(modifiers))
    return struct.pack(f"<I4sHBBHHIHH{len(modifiers)}Q", *fields, *modifiers) + text


def _need(message: bytes, length: int, name: str) -> None:
    if len(message) < length:
        raise Malformed(f"{name} of {len(message)} bytes, where {length} are needed")


def word(message: bytes, at: int) -> int:
    _need(message, at + 4, "a message")
    return int.from_bytes(message[at:at + 4], "little")


def decode_welcome(message: bytes) -> bool:
    """Returns whether a FORMAT follows."""
    if len(message) < 12 or word(message, 0) != WELCOME or message[4:8] != MAGIC:
        raise Malformed("an answer that is not a Framewire WELCOME")
    version, flags = struct.unpack_from("<HH", message, 8)
    if version != VERSION:
        raise Malformed(f"protocol version {version}, where this client asked for {VERSION}")
    return bool(flags & 1)


def decode_slot(message: bytes) -> int:
    slot = word(message, 4)
    if slot >= MAX_SLOTS:
        raise Malformed(f"the slot {slot}, where the last is {MAX_SLOTS - 1}")
    return slot


def decode_notice(message: bytes) -> tuple[int, str]:
    end = 12 + word(message, 8)
    _need(message, end, "a notice")
    return word(message, 4), printable(message[12:end].decode(errors="replace"))


def _fourcc_name(code: int) -> str:
    letters = (code & 0x7FFFFFFF).to_bytes(4, "little").rstrip(b" ")
    return "".join(chr(letter) if 32 <= letter < 127 else "?" for letter in letters) + ("-BE" if code >> 31 else "")


def colorimetry_of(numbers: bytes) -> Colorimetry:
    """A number that V4L2 does not have gives "-"."""
    return Colorimetry(*[words[at] if at < len(words) else "-" for words, at in zip(_COLOUR_WORDS, numbers)])


def decode_source(message: bytes) -> str:
    """The name at the end of a FORMAT. It is empty if the host gave none."""
    length = word(message, 112) if len(message) >= 116 else 0
    name = message[116:116 + length].decode(errors="replace")
    return name if len(message) >= 116 + length and is_valid_name(name) else ""


def calibration_of(model: int, numbers: Sequence[float]) -> Calibration | None:
    """Takes the 33 numbers in the order that both the wire and the C library have them."""
    if model not in (1, 2):
        return None
    fx, fy, cx, cy = numbers[:4]
    terms = tuple(numbers[4:8] if model == 2 else numbers[4:12] if any(numbers[9:12]) else numbers[4:9])
    stereo = (tuple(numbers[12:21]), tuple(numbers[21:])) if numbers[21] else (None, None)
    return Calibration("fisheye" if model == 2 else "pinhole", fx, fy, cx, cy, terms, stereo[0], stereo[1])


def _decode_view(message: bytes) -> View:
    if len(message) < 504:
        return WHOLE_VIEW
    a, b, c, d, e, f = struct.unpack_from("<6d", message, 456)
    area = a * e - b * d
    return (a, b, c, d, e, f) if area != 0 and math.isfinite(area + c + f) else WHOLE_VIEW


def _with_details(description: Description, message: bytes) -> Description:
    """Numbers that a later version may add count as absent."""
    if len(message) < 456:
        return description
    field, transfer, model, undistorted, across, down, *numbers = struct.unpack_from("<4B2I33d", message, 180)
    colours = description.colorimetry
    return description._replace(
        colorimetry=colours._replace(transfer=HLG) if transfer == 18 else colours,
        pixel_aspect=(across, down) if across and down else None,
        field_order=FIELD_ORDERS[field] if field < len(FIELD_ORDERS) else None,
        calibration=calibration_of(model, numbers),
        view=_decode_view(message),
        undistorted=undistorted == 1,
    )


def decode_format(message: bytes) -> Description:
    _need(message, 112, "a FORMAT")
    flags, width, height, fourcc, drm_fourcc, modifier = struct.unpack_from("<5IQ", message, 4)
    numerator, denominator = struct.unpack_from("<2I", message, 32)
    colours = colorimetry_of(message[40:44])
    kind, count = message[44:46]
    if "-" in colours or kind >= len(MEMORY_KINDS) or not 1 <= count <= MAX_PLANES:
        raise Malformed("a FORMAT with an unknown memory kind, colorimetry or number of planes")
    planes = tuple(PlaneLayout(*struct.unpack_from("<4I", message, 48 + 16 * index)) for index in range(count))
    if any(plane.row_bytes > plane.stride for plane in planes):
        raise Malformed("a FORMAT with rows that overlap")
    description = Description(
        width=width,
        height=height,
        format=_fourcc_name(fourcc),
        fourcc=fourcc,
        drm_fourcc=drm_fourcc,
        modifier=modifier,
        rate=(numerator, denominator) if numerator and denominator else None,
        colorimetry=colours,
        memory=MEMORY_KINDS[kind],
        compressed=bool(flags & 1),
        inter_frame=bool(flags & 2),
        secure=bool(flags & 4),
        planes=planes,
        unpaced=bool(flags & 8),
    )
    return _with_details(description, message)
