"""The frames of a folder of photos, of one photo, or of a video."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from .detector import Grey
from .pixels import ImageError, from_compressed

Warn = Callable[[str], None]

# HEIC is listed so that a phone's photos are named as unreadable, and not passed over as other files.
_PHOTO = re.compile(r"\.(jpe?g|jp2|png|bmp|tiff?|webp|p[bgpn]m|avif|hei[cf])", re.IGNORECASE)
# A container's frame count is often an estimate from its duration, so a small shortfall means nothing.
_COMPLETE_SHARE = 0.95
# For a video that states no rate.
_USUAL_FRAMES_A_SECOND = 30.0


class InputError(ValueError):
    """An input that has no frames to give."""


@dataclass(frozen=True)
class Frame:
    """One image. Only a video's frames have a stamp, in seconds: photos need not follow a path."""

    name: str
    stamp: float | None
    image: Grey


def read_frames(path: Path, *, upright: bool, warn: Warn) -> Iterator[Frame]:
    """Every frame in turn. `upright` applies the rotation that a photo or video asks its viewer for."""
    if path.is_dir():
        return _photos(_photos_in(path, warn), upright, warn)
    if not path.is_file():
        raise InputError(f"{path}: no such file or folder")
    return _photos([path], upright, warn) if _PHOTO.fullmatch(path.suffix) else _video(path, upright, warn)


def _photos_in(folder: Path, warn: Warn) -> list[Path]:
    entries = sorted((entry for entry in folder.iterdir() if not entry.name.startswith(".")), key=_natural_order)
    others = [entry.name for entry in entries if not _PHOTO.fullmatch(entry.suffix)]
    if others:
        more = f" and {len(others) - 5} more" if len(others) > 5 else ""
        warn(f"not photos, so left out: {', '.join(map(repr, others[:5]))}{more}")
    if len(others) == len(entries):
        raise InputError(f"{folder} holds no photos (folders within it are not searched)")
    return [entry for entry in entries if _PHOTO.fullmatch(entry.suffix)]


def _natural_order(path: Path) -> tuple[str, str]:
    """Puts `2.png` before `10.png`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name), path.name


def _photos(paths: list[Path], upright: bool, warn: Warn) -> Iterator[Frame]:
    for path in paths:
        try:
            yield Frame(path.name, None, from_compressed(path.read_bytes(), upright=upright))
        except (ImageError, OSError) as error:
            warn(f"cannot read {path.name!r}: {error.strerror if isinstance(error, OSError) else error}")


def _video(path: Path, upright: bool, warn: Warn) -> Iterator[Frame]:
    # An absolute path cannot be taken for a stream's address or a pipeline.
    name = str(path.resolve())
    if name != name.encode(errors="replace").decode():
        raise InputError(f"{name!r}: OpenCV opens only videos whose path is UTF-8")
    video = cv2.VideoCapture(name)
    try:
        if not video.isOpened():
            raise InputError(f"{path} is not a photo or a video that OpenCV can read")
        video.set(cv2.CAP_PROP_ORIENTATION_AUTO, float(upright))
        rate, stated = video.get(cv2.CAP_PROP_FPS), video.get(cv2.CAP_PROP_FRAME_COUNT)
        period = 1 / (rate if rate > 0 else _USUAL_FRAMES_A_SECOND)
        count, stamp = 0, -period
        while (result := video.read())[0]:
            # Some containers have no times, and OpenCV 4.5 gives 0 for the last few frames of others.
            told = video.get(cv2.CAP_PROP_POS_MSEC) / 1000
            stamp = told if told > stamp else stamp + period
            yield Frame(str(count), stamp, np.asarray(cv2.cvtColor(result[1], cv2.COLOR_BGR2GRAY), np.uint8))
            count += 1
        if count < _COMPLETE_SHARE * stated:
            warn(f"{path} ends after {count} of its {stated:.0f} frames: it may be cut short")
    finally:
        video.release()
