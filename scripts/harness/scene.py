"""Simulated scenes: their bags, read with the independent `rosbags` library, and their truth."""

import csv
import importlib
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.rosbag2 import Reader

from harness import poses
from harness.process import PROGRAMS


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def set_time(stamp: Any, time: float) -> None:
    stamp.sec, stamp.nanosec = divmod(round(time * 1e9), 10**9)


@dataclass(frozen=True)
class Record:
    """One message of a bag."""

    topic: str
    kind: Any
    time: float
    data: bytes

    @property
    def is_frame(self) -> bool:
        return self.topic.endswith("detections")

    @property
    def message(self) -> Any:
        return deserialize_message(self.data, self.kind)

    def converted(self, convert: Callable[[Any], Any]) -> "Record":
        """The record with another message, made from this one's."""
        message = convert(self.message)
        return replace(self, kind=type(message), data=serialize_message(message))


class Scene:
    """What `marker_disambig simulate` writes for these arguments."""

    def __init__(self, folder: Path, *arguments: str) -> None:
        command: list[str | Path] = [PROGRAMS / "marker_disambig", "simulate", *arguments, "--out", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        self.folder = folder
        self.size: float = yaml.safe_load((folder / "markers.yaml").read_text())["default_size"]
        # A robot may drive past a marker and never see it.
        seen = {row["id"] for row in self.table("truth_observations.csv")}
        self.markers = {int(r["id"]): poses.from_row(r) for r in self.table("truth_markers.csv") if r["id"] in seen}
        with Reader(folder / "bag") as bag:
            self.records = [Record(c.topic, _kind(c.msgtype), time * 1e-9, bytes(d)) for c, time, d in bag.messages()]
        self.frames = [record for record in self.records if record.is_frame]

    def table(self, name: str) -> list[dict[str, str]]:
        with open(self.folder / name, newline="") as file:
            return list(csv.DictReader(file))


def _kind(name: str) -> Any:
    module, _, kind = name.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), kind)
