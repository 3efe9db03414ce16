"""The images in a ROS 2 or ROS 1 bag, and the messages that the mapper needs beside them. It needs no ROS."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from .files import Frame, InputError, Source, Warn, bag_files
from .pixels import ImageError, from_message

CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
TF = "tf2_msgs/msg/TFMessage"
_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
# Before tf2, ROS 1 had the same message under another name.
_RENAMED = {"tf/msg/tfMessage": TF}


@cache
def types() -> Any:
    """These messages are alike in every distribution, and older bags hold no definitions of their own."""
    return get_typestore(Stores.ROS2_HUMBLE)


@dataclass(frozen=True)
class Topic:
    name: str
    type: str
    qos: Sequence[Any] = field(compare=False)


@dataclass(frozen=True)
class Record:
    """A message in CDR, or for an image its header and its frame."""

    topic: Topic
    received_ns: int
    data: bytes = b""
    header: Any = None
    frame: Frame | None = None


class Bag:
    """Stays open until `stack` is closed."""

    def __init__(self, path: Path, image_topics: Sequence[str], stack: ExitStack, warn: Warn) -> None:
        self.path, self._warn = path, warn
        self._is_ros1 = path.is_file() and path.suffix == ".bag"
        self._readers = self._open(stack)
        self.counts: Counter[Topic] = Counter()
        for connection in (each for reader in self._readers for each in reader.connections if each.msgcount):
            self.counts[_topic(connection)] += connection.msgcount
        self.images = list(dict.fromkeys(map(self._named, image_topics))) or [self._only_camera()]
        self.companions = [topic for topic in self.counts if topic.type in (CAMERA_INFO, TF)]

    @property
    def image_count(self) -> int:
        return sum(self.counts[topic] for topic in self.images)

    def as_source(self) -> Source:
        """The images alone, under their own stamps."""
        return Source(self.path, self.image_count, (record.frame for record in self.read(self.images) if record.frame))

    def read(self, topics: Collection[Topic]) -> Iterator[Record]:
        """In the order in which they were received. Messages that cannot be read are counted in a warning."""
        read: Counter[Topic] = Counter()
        skipped: Counter[tuple[str, str]] = Counter()
        streams = (self._messages(reader, topics) for reader in self._readers)
        for topic, received, data in heapq.merge(*streams, key=lambda message: message[1]):
            try:
                yield self._record(topic, received, data, read[topic])
            except (ImageError, SerdeError) as error:
                skipped[topic.name, str(error) if isinstance(error, ImageError) else "it is damaged"] += 1
            read[topic] += 1
        for (name, cause), count in skipped.items():
            self._warn(f"cannot read {count} of the messages on {name!r}: {cause}")

    def _record(self, topic: Topic, received: int, data: bytes, number: int) -> Record:
        cdr = types().ros1_to_cdr(data, topic.type) if self._is_ros1 else data
        if topic not in self.images:
            return Record(topic, received, bytes(cdr))
        message = types().deserialize_cdr(cdr, topic.type)
        stamp = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
        frame = Frame(str(number), stamp or received / 1e9, from_message(message))
        return Record(topic, received, header=message.header, frame=frame)

    # A damaged file raises the errors of whichever library meets the damage: SQLite's, zstd's, LZ4's or struct's.
    def _open(self, stack: ExitStack) -> list[Any]:
        readers: list[Any] = []
        failures = []
        for file in bag_files(self.path):
            try:
                reader: Any = rosbag1.Reader(file) if self._is_ros1 else rosbag2.Reader(file)
                readers.append(stack.enter_context(reader))
            except Exception as error:
                mend = "rosbag reindex" if self._is_ros1 else "mcap recover, or ros2 bag reindex,"
                failures.append(
                    f"cannot open {file}: {str(error).rstrip('.')}. If it was cut short, {mend} may mend it"
                )
        if not readers:
            raise InputError(failures[0])
        for failure in failures:
            self._warn(failure)
        return readers

    def _messages(self, reader: Any, topics: Collection[Topic]) -> Iterator[tuple[Topic, int, bytes]]:
        wanted = [connection for connection in reader.connections if _topic(connection) in topics]
        try:
            for connection, received, data in reader.messages(wanted) if wanted else ():
                yield _topic(connection), received, data
        except Exception as error:
            self._warn(f"{self.path} is damaged, and is used up to that place: {error}")

    def _named(self, name: str) -> Topic:
        for topic in self.counts:
            if topic.name == _absolute(name) and topic.type in _IMAGES:
                return topic
        raise InputError(f"{self.path} has no images on {name}. Its topics are:{self._list(self.counts)}")

    def _only_camera(self) -> Topic:
        """Depth images, and image_transport's compressed copies of another topic, are no cameras of their own."""
        images = [topic for topic in self.counts if topic.type in _IMAGES]
        if not images:
            raise InputError(f"{self.path} has no images. Its topics are:{self._list(self.counts)}")
        copies = {f"{topic.name}/compressed" for topic in images}
        cameras = [topic for topic in images if topic.name not in copies and "depth" not in topic.name.lower()]
        if len(cameras or images) > 1:
            raise InputError(
                f"{self.path} has several topics of images. Choose one with --images TOPIC, or give that flag once "
                f"for each camera:{self._list(images)}"
            )
        return (cameras or images)[0]

    def _list(self, topics: Collection[Topic]) -> str:
        lines = (f"{topic.name} ({topic.type}, {self.counts[topic]} messages)" for topic in topics)
        return "".join(f"\n  {line if line.isprintable() else ascii(line)}" for line in lines) or " none"


def _topic(connection: Any) -> Topic:
    qos = getattr(connection.ext, "offered_qos_profiles", ())
    return Topic(_absolute(connection.topic), _RENAMED.get(connection.msgtype, connection.msgtype), qos)


def _absolute(name: str) -> str:
    return "/" + name.lstrip("/")
