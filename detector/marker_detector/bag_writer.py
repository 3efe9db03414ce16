"""Writes a bag like the one that was read, with detections in the place of its images."""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import get_types_from_msg

from .bag_reader import CAMERA_INFO, Bag, Record, Topic, types
from .detector import Detection
from .files import InputError
from .output import check_place

_MARKER = "marker_disambig/msg/MarkerCorners"
_MARKERS = "marker_disambig/msg/MarkerCornersArray"
# As in msg/, whose fields never change.
_DEFINITIONS = {
    _MARKER: "uint32 id\nfloat64[8] corners",
    _MARKERS: "std_msgs/Header header\nstring family\nMarkerCorners[] markers",
}
# In metadata.yaml. Only a bag that has this is ever replaced.
_SIGNATURE = ("written_by", "detect_markers")
_STORAGE_NAME = "detections"


def check_folder(out: Path, source: Path) -> None:
    check_place(out, [source])
    if not out.exists():
        return
    names = {entry.name for entry in out.iterdir()} if out.is_dir() else None
    is_ours = names == {"metadata.yaml", f"{_STORAGE_NAME}.mcap"}
    if names != set() and not (is_ours and ": ".join(_SIGNATURE).encode() in (out / "metadata.yaml").read_bytes()):
        raise InputError(f"--out {out} exists, and is not an earlier result of this command: name a new folder")


def detections_topic(images: Topic) -> str:
    """In the camera's namespace, by which the mapper finds its CameraInfo."""
    return f"{images.name}/detections"


def mapping_flags(bag: Bag) -> list[str]:
    """What `marker_disambig map` cannot find out from the new bag."""
    flags = [word for topic in bag.images for word in ("--detections", detections_topic(topic))]
    rectified = all(re.search(r"(^|[/_])rect(ified)?($|[/_])", topic.name) for topic in bag.images)
    return (flags if len(bag.images) > 1 else []) + (["--rectified", "true"] if rectified else [])


@contextmanager
def replacing(out: Path, bag: Bag, family: str) -> Iterator[DetectionsBag]:
    """The bag is written beside `out`, and takes its place only once it is whole."""
    out = out.resolve()
    with tempfile.TemporaryDirectory(prefix=f".{out.name}.", suffix=".partial", dir=out.parent) as scratch:
        partial = Path(scratch, _STORAGE_NAME)
        writer = Writer(partial, version=8, storage_plugin=StoragePlugin.MCAP)
        writer.set_custom_data(*_SIGNATURE)
        with writer:
            yield DetectionsBag(writer, family, any(topic.type == CAMERA_INFO for topic in bag.companions))
        check_folder(out, bag.path)
        if out.exists():
            shutil.rmtree(out)
        partial.rename(out)


class DetectionsBag:
    def __init__(self, writer: Writer, family: str, has_camera_info: bool) -> None:
        self._writer, self._family, self._has_camera_info = writer, family, has_camera_info
        self._connections: dict[Topic, Any] = {}

    def copy(self, record: Record) -> None:
        self._write(record.topic, record.received_ns, record.data)

    def answer(self, image: Record, size: tuple[int, ...], detections: list[Detection]) -> None:
        """Writes an image's detections, also when there are none. `size` is its height and width."""
        if not self._has_camera_info:
            # What a driver with no calibration publishes: the image's size, and zeros.
            whole = _make("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
            info = _make(CAMERA_INFO, image.header, *size, "", *map(np.zeros, (0, 9, 9, 12)), 0, 0, whole)
            self._send(f"{image.topic.name}/camera_info", image.received_ns, info)
        markers = [_make(_MARKER, each.id, each.corners.ravel()) for each in detections]
        message = _make(_MARKERS, image.header, self._family, markers)
        self._send(detections_topic(image.topic), image.received_ns, message)

    def _send(self, name: str, received_ns: int, message: Any) -> None:
        data = _types().serialize_cdr(message, message.__msgtype__)
        self._write(Topic(name, message.__msgtype__, ()), received_ns, data)

    def _write(self, topic: Topic, received_ns: int, data: bytes) -> None:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic.name, topic.type, typestore=_types(), offered_qos_profiles=topic.qos
            )
        self._writer.write(self._connections[topic], received_ns, data)


@cache
def _types() -> Any:
    for name, definition in _DEFINITIONS.items():
        types().register(get_types_from_msg(definition, name))
    return types()


def _make(name: str, *fields: Any) -> Any:
    return _types().types[name](*fields)
