"""The frames of photos and videos."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from .detector import Grey
from .pixels import ImageError, from_compressed

Warn = Callable[[str], None]

# HEIC is listed so that a phone's photos are named as unreadable, and not passed over as other files.
_PHOTO = re.compile(r"\.(jpe?g|jp2|png|bmp|tiff?|webp|p[bgpn]m|avif|hei[cf])", re.IGNORECASE)
_VIDEO = re.compile(r"\.(mp4|m4v|mov|avi|mkv|webm|m2?ts|mpe?g|wmv|3gp)", re.IGNORECASE)
_STORAGE = re.compile(r"^[^.].*\.(db3|mcap)(\.zstd)?$")
# Far longer than any pause across which the mapper takes the camera's motion to go on.
_SECONDS_BETWEEN_SOURCES = 60.0
# A container's frame count is often an estimate from its duration, so a small shortfall means nothing.
_COMPLETE_SHARE = 0.95
# For a video that states no rate.
_USUAL_FRAMES_A_SECOND = 30.0


class InputError(ValueError):
    """An input that has no frames to give."""


@dataclass(frozen=True)
class Frame:
    """One image. The stamp is in seconds. Photos have none, as they need not follow a path."""

    name: str
    stamp: float | None
    image: Grey


@dataclass(frozen=True)
class Source:
    """An input that was found to be readable. `count` is its frames as far as that is known beforehand, else 0."""

    path: Path
    count: int
    frames: Iterator[Frame]


def bag_files(path: Path) -> list[Path]:
    """What to open if this is a bag, else nothing. A recorder that was killed leaves a folder with no metadata."""
    if not path.is_dir():
        return [path] if path.suffix in (".bag", ".db3", ".mcap") and path.is_file() else []
    stored = sorted((entry for entry in path.iterdir() if _STORAGE.search(entry.name)), key=_natural_order)
    return [path] if stored and (path / "metadata.yaml").is_file() else stored


def open_files(path: Path, *, upright: bool, warn: Warn) -> list[Source]:
    """A photo or a video, or a folder's photos, or else its videos. `upright` turns them as a viewer does."""
    if path.is_file():
        is_photo = _PHOTO.fullmatch(path.suffix)
        return [Source(path, 1, _photos([path], upright, warn)) if is_photo else _video(path, upright, warn)]
    entries = sorted((entry for entry in path.iterdir() if not entry.name.startswith(".")), key=_natural_order)
    photos, videos = ([entry for entry in entries if kind.fullmatch(entry.suffix)] for kind in (_PHOTO, _VIDEO))
    used = set(photos or videos)
    if others := [entry.name for entry in entries if entry not in used]:
        warn(f"not {'photos' if photos or not videos else 'videos'}, so left out: {some(others)}")
    if photos:
        return [Source(path, len(photos), _photos(photos, upright, warn))]
    if not videos:
        raise InputError(f"{path} holds no photos or videos (folders within it are not searched)")
    return [_video(video, upright, warn) for video in videos]


def one_after_another(sources: Sequence[Source]) -> Iterator[Frame]:
    """The frames of several sources, under names that tell them apart, and with a gap in the stamps between two."""
    labels = [source.path.name for source in sources]
    if len(set(labels)) < len(labels) or not all(labels):
        labels = [str(source.path) for source in sources]
    latest = -math.inf
    for source, label in zip(sources, labels, strict=True):
        shift = None
        for frame in source.frames:
            name, stamp = frame.name, frame.stamp
            if len(sources) > 1:
                name = label if name == source.path.name and stamp is None else f"{label}/{name}"
            if stamp is not None:
                shift = max(0, latest + _SECONDS_BETWEEN_SOURCES - stamp) if shift is None else shift
                stamp += shift
                latest = max(latest, stamp)
            yield Frame(name, stamp, frame.image)


def some(names: Sequence[object]) -> str:
    """The first few names, quoted."""
    return ", ".join(map(repr, names[:5])) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _natural_order(path: Path) -> tuple[str, str]:
    """Puts `2.png` before `10.png`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name), path.name


def _photos(paths: list[Path], upright: bool, warn: Warn) -> Iterator[Frame]:
    for path in paths:
        try:
            yield Frame(path.name, None, from_compressed(path.read_bytes(), upright=upright))
        except (ImageError, OSError) as error:
            warn(f"cannot read {path.name!r}: {error.strerror if isinstance(error, OSError) else error}")


def _video(path: Path, upright: bool, warn: Warn) -> Source:
    with _capture(path) as video:
        stated = max(0, int(video.get(cv2.CAP_PROP_FRAME_COUNT)))
    return Source(path, stated, _video_frames(path, stated, upright, warn))


def _video_frames(path: Path, stated: int, upright: bool, warn: Warn) -> Iterator[Frame]:
    with _capture(path) as video:
        video.set(cv2.CAP_PROP_ORIENTATION_AUTO, float(upright))
        rate = video.get(cv2.CAP_PROP_FPS)
        period = 1 / (rate if rate > 0 else _USUAL_FRAMES_A_SECOND)
        count, stamp = 0, -period
        while (result := video.read())[0]:
            # Some containers have no times, and OpenCV 4.5 gives 0 for the last few frames of others.
            told = video.get(cv2.CAP_PROP_POS_MSEC) / 1000
            stamp = told if told > stamp else stamp + period
            yield Frame(str(count), stamp, np.asarray(cv2.cvtColor(result[1], cv2.COLOR_BGR2GRAY), np.uint8))
            count += 1
    if count < _COMPLETE_SHARE * stated:
        warn(f"{path} ends after {count} of its {stated} frames: it may be cut short")


@contextmanager
def _capture(path: Path) -> Iterator[cv2.VideoCapture]:
    # An absolute path cannot be taken for a stream's address or a pipeline.
    name = str(path.resolve())
    if name != name.encode(errors="replace").decode():
        raise InputError(f"{name!r}: OpenCV opens only videos whose path is UTF-8")
    video = cv2.VideoCapture(name)
    try:
        if not video.isOpened():
            raise InputError(f"{path} is not a photo or a video that OpenCV can read")
        yield video
    finally:
        video.release()
