"""What a stream and its planes look like."""

from __future__ import annotations

from typing import Literal, NamedTuple

Memory = Literal["dmabuf", "memfd"]
Mode = Literal["latest", "queue"]
View = tuple[float, float, float, float, float, float]

#: The view of a camera's whole picture, at any size.
WHOLE_VIEW: View = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)


class Colorimetry(NamedTuple):
    """How to turn samples into colours. V4L2's defaults are resolved."""

    #: Such as "rec709" or "srgb".
    colorspace: str
    transfer: str
    #: Such as "bt601" or "bt709". It has no meaning for RGB and Bayer formats.
    matrix: str
    #: "full" or "limited".
    range: str


class PlaneLayout(NamedTuple):
    """Compressed data is one plane whose stride, row_bytes and rows are 0."""

    #: Planes with the same number share a file descriptor.
    descriptor: int
    stride: int
    #: Bytes of picture in a row. The rest of the stride is padding.
    row_bytes: int
    rows: int


class Calibration(NamedTuple):
    """A camera's intrinsics in the picture's own pixels, as OpenCV and ROS have them."""

    model: Literal["pinhole", "fisheye"]
    fx: float
    fy: float
    cx: float
    cy: float
    #: For "pinhole" k1, k2, p1, p2, k3 and perhaps k4, k5, k6. For "fisheye" k1 to k4.
    distortion: tuple[float, ...] = ()
    #: By rows: the 3x3 rotation to the rectified camera, and that camera's 3x4 projection.
    rectification: tuple[float, ...] | None = None
    projection: tuple[float, ...] | None = None

    @property
    def matrix(self) -> list[list[float]]:
        """The camera matrix. `numpy.array` makes it fit for OpenCV."""
        return [[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]]


class Description(NamedTuple):
    """A stream's format."""

    width: int
    height: int
    #: The V4L2 fourcc as text, such as "NV12".
    format: str
    fourcc: int
    #: 0 where DRM has none.
    drm_fourcc: int
    modifier: int
    #: Frames a second as numerator and denominator, if that is known.
    rate: tuple[int, int] | None
    colorimetry: Colorimetry
    memory: Memory
    compressed: bool
    #: H.264 or H.265.
    inter_frame: bool
    #: Only devices can read it.
    secure: bool
    planes: tuple[PlaneLayout, ...]
    #: A pixel's width and height, where it is not square.
    pixel_aspect: tuple[int, int] | None = None
    #: Where the picture is two interlaced fields: "top-first" or "bottom-first".
    field_order: str | None = None
    calibration: Calibration | None = None
    #: Whether the host plays a file only as fast as it is read. The default mode is then "queue".
    unpaced: bool = False
    #: Where the picture is within its camera's, as a to f: the point (x, y) is (ax + by + c, dx + ey + f) there.
    #: All are in shares of a picture's width and height.
    view: View = WHOLE_VIEW
    #: Whether the lens's distortion has been taken out. `view` then refers to the camera's undistorted picture.
    undistorted: bool = False


class Plane(NamedTuple):
    """One plane of a frame, with all that a GPU or a device needs to import it."""

    #: Valid until the frame is released. Do not close it.
    fd: int
    offset: int
    size: int
    stride: int
    row_bytes: int
    rows: int
