"""Every supported encoding of an image message gives the same grey image."""

import cv2
import numpy as np
import pytest
from marker_detector.pixels import ImageError, from_compressed, from_raw

RED, GREEN, BLUE = (np.add.outer(np.arange(12), np.arange(16)).astype(np.uint8) + base for base in (229, 90, 10))
GREY = cv2.cvtColor(np.dstack([RED, GREEN, BLUE]), cv2.COLOR_RGB2GRAY)
OTHER = np.full_like(GREY, 128)


def mosaic(pattern):
    image = np.empty_like(GREY)
    for index, colour in enumerate(pattern):
        where = np.s_[index // 2 :: 2, index % 2 :: 2]
        image[where] = {"r": RED, "g": GREEN, "b": BLUE}[colour][where]
    return [image]


PLANES = {
    "mono8": [GREY],
    "8UC1": [GREY],
    "rgb8": [RED, GREEN, BLUE],
    "bgr8": [BLUE, GREEN, RED],
    "8UC3": [BLUE, GREEN, RED],
    "rgba8": [RED, GREEN, BLUE, OTHER],
    "bgra8": [BLUE, GREEN, RED, OTHER],
    "yuv422": [OTHER, GREY],
    "uyvy": [OTHER, GREY],
    "yuv422_yuy2": [GREY, OTHER],
    "yuyv": [GREY, OTHER],
    "nv21": [np.vstack([GREY, OTHER[:6]])],
    **{f"bayer_{pattern}8": mosaic(pattern) for pattern in ["rggb", "bggr", "gbrg", "grbg"]},
}


def decode(pixels, encoding, padding=0, *, big_endian=False):
    rows = np.pad(pixels.reshape(len(pixels), -1).view(np.uint8), [(0, 0), (0, padding)])
    return from_raw(rows.tobytes(), encoding, width=16, height=12, step=rows.shape[1], big_endian=big_endian)


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize("encoding", PLANES)
def test_8_bit_encodings(encoding, padding):
    grey = decode(np.dstack(PLANES[encoding]), encoding, padding)
    assert np.abs(grey.astype(int) - GREY)[1:-1, 1:-1].max() <= 1


@pytest.mark.parametrize(("order", "factor"), [("<u2", 4), ("<u2", 257), (">u2", 16)])
def test_16_bit_images_use_the_whole_range_wherever_their_bits_lie(order, factor):
    pixels = (RED.astype(int) * factor).astype(order)
    assert np.array_equal(decode(pixels, "mono16", 3, big_endian=order == ">u2"), RED)
    assert np.array_equal(from_compressed(cv2.imencode(".png", pixels.astype(np.uint16))[1].tobytes()), RED)


@pytest.mark.parametrize(
    ("encoding", "width", "step", "cause"),
    [
        ("32FC1", 4, 16, "not supported"),
        ("", 4, 4, "not supported"),
        ("rgb8", 4, 4, "not a 4x4 rgb8"),
        ("mono8", 4, 400, "64 bytes"),
        ("mono8", 0, 0, "not a 0x4"),
    ],
)
def test_an_impossible_image_is_refused_with_its_cause(encoding, width, step, cause):
    with pytest.raises(ImageError, match=cause):
        from_raw(bytes(64), encoding, width=width, height=4, step=step, big_endian=False)


@pytest.mark.parametrize("data", [b"", b"not an image", b"\x89PNG\r\n\x1a\n"])
def test_bytes_that_are_no_picture_are_refused(data):
    with pytest.raises(ImageError):
        from_compressed(data)
