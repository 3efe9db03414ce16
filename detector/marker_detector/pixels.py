"""From the bytes of an image, in a file or a message, to the grey image that the detector takes."""

from __future__ import annotations

import re
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from .detector import Grey


class ImageError(ValueError):
    """Bytes that are not the image that they claim to be."""


# ROS names a Bayer pattern by its first row, and OpenCV by its second.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2GRAY,
    "bggr": cv2.COLOR_BayerRG2GRAY,
    "gbrg": cv2.COLOR_BayerGR2GRAY,
    "grbg": cv2.COLOR_BayerGB2GRAY,
}

# For each encoding without its bit depth: the values a pixel, and OpenCV's conversion to grey.
_LAYOUTS: dict[str, tuple[int, int | None]] = {
    "mono": (1, None),
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    **{f"bayer_{pattern}": (1, conversion) for pattern, conversion in _BAYER.items()},
    "uyvy": (2, cv2.COLOR_YUV2GRAY_UYVY),
    "yuyv": (2, cv2.COLOR_YUV2GRAY_YUY2),
}

_ALIASES = {
    "yuv422": "uyvy8",
    "uyvy": "uyvy8",
    "yuv422_yuy2": "yuyv8",
    "yuyv": "yuyv8",
    # These start with a whole plane of brightness.
    **dict.fromkeys(["nv12", "nv21", "nv24"], "mono8"),
    **{
        f"{bits}uc{count}": f"{name}{bits}"
        for bits in (8, 16)
        for count, name in [(1, "mono"), (3, "bgr"), (4, "bgra")]
    },
}


def from_message(message: Any) -> Grey:
    """The grey image in a `sensor_msgs/Image` or `sensor_msgs/CompressedImage`."""
    if not hasattr(message, "encoding"):
        return from_compressed(message.data)
    size = {"width": message.width, "height": message.height, "step": message.step}
    return from_raw(message.data, message.encoding, **size, big_endian=bool(message.is_bigendian))


def from_raw(data: bytes, encoding: str, *, width: int, height: int, step: int, big_endian: bool) -> Grey:
    """The grey image in the fields of a `sensor_msgs/Image`."""
    parts = re.fullmatch(r"(\D+)(8|16)", _ALIASES.get(encoding.lower(), encoding.lower()))
    if parts is None or parts[1] not in _LAYOUTS:
        raise ImageError(f"the encoding {encoding!r} is not supported: use mono, RGB, BGR, Bayer or YUV")
    channels, conversion = _LAYOUTS[parts[1]]
    value = np.dtype({"8": "u1", "16": ">u2" if big_endian else "<u2"}[parts[2]])
    row_bytes = width * channels * value.itemsize
    if width * height == 0 or step < row_bytes or len(data) < step * height:
        raise ImageError(f"{len(data)} bytes in rows of {step} are not a {width}x{height} {encoding} image")
    rows = np.frombuffer(data, np.uint8, step * height).reshape(height, step)[:, :row_bytes]
    pixels = _to_8_bits(np.ascontiguousarray(rows).view(value).reshape(height, width, channels))
    try:
        return np.asarray(pixels[:, :, 0] if conversion is None else cv2.cvtColor(pixels, conversion), np.uint8)
    except cv2.error as error:
        raise ImageError(f"{width}x{height} is not a possible size for {encoding}") from error


def from_compressed(data: bytes, *, upright: bool = False) -> Grey:
    """The grey image in a JPEG, PNG or the like: as the sensor took it, unless `upright` applies the EXIF rotation."""
    flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH | (0 if upright else cv2.IMREAD_IGNORE_ORIENTATION)
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise ImageError("it is damaged, too large, or in a format that OpenCV does not read")
    return _to_8_bits(image)


def _to_8_bits(image: NDArray[Any]) -> Grey:
    """Scales deeper images by their brightest value, as cameras put 10 or 12 bits at either end of 16."""
    if image.dtype == np.uint8:
        return image
    values = np.nan_to_num(image.astype(np.float32), posinf=0).clip(min=0)
    return np.asarray(np.rint(values * (255 / (values.max() or 1))), np.uint8)
