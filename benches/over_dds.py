"""The node's speed as another ROS program sees it. Run it with scripts/ros-env after `make build`.

Times run from the client's call to publish to its callback, so they include DDS both ways and rclpy.
"""

import copy
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from figures import Figure
from marker_disambig.msg import MarkerMap

sys.path.append(str(Path(__file__).parents[1] / "scripts"))

from harness.client import LATCHED, Client, Inbox, diagnosed
from harness.process import PROGRAMS, Process, private_domain, start_node, wait_for
from harness.scene import Record, Scene, seconds

# With the new ones left out, the stored map has over 1,000.
MARKERS = 1040
RATE, DURATION = 200, 60
# Every so many markers, one is left out of the stored map, and so is new to the node.
NEW_EVERY = 40
# A marker counts as well seen once it has been in this many frames.
WELL_SEEN = 10
# The node solves once more 2 s after the input ends.
QUIET_SECONDS, IDLE_SECONDS = 4, 10
FLOOD_RATE, FLOOD_FRAMES, FLOOD_MARKERS = 1000, 4000, 1000


def cpu_seconds(node: Process, threads: str = "") -> float:
    """Used so far by the threads whose names start so."""
    ticks = 0
    for stat in Path(f"/proc/{node.child.pid}/task").glob("*/stat"):
        name, _, fields = stat.read_text().partition("(")[2].rpartition(")")
        ticks += sum(map(int, fields.split()[11:13])) if name.startswith(threads) else 0
    return ticks / os.sysconf("SC_CLK_TCK")


def store_map(scene: Scene, left_out: set[int], folder: Path) -> Path:
    lines = (scene.folder / "detections.csv").read_text().splitlines()
    kept = [lines[0], *(line for line in lines[1:] if int(line.split(",")[2]) not in left_out)]
    (folder / "kept.csv").write_text("\n".join(kept))
    inputs = [str(folder / "kept.csv"), "--camera", str(scene.folder / "camera.yaml"), "--size", str(scene.size)]
    subprocess.run([PROGRAMS / "marker_disambig", "map", *inputs, "--out", folder], check=True, capture_output=True)
    return folder / "map.yaml"


def send(client: Client, scene: Scene, frames: Sequence[Record], rate: float) -> list[float]:
    """Publishes at a fixed rate, whatever the node does. Returns when each frame left."""
    publishers = client.connect(scene.records)
    publishers["/camera_info"].publish(next(record for record in scene.records if not record.is_frame).data)
    start, sent = time.perf_counter() + 0.5, []
    for index, frame in enumerate(frames):
        time.sleep(max(start + index / rate - time.perf_counter(), 0))
        sent.append(time.perf_counter())
        publishers["/detections"].publish(frame.data)
    return sent


def idle(node: Process) -> Figure:
    def has_stopped_solving() -> bool:
        solved = cpu_seconds(node, "solver")
        time.sleep(QUIET_SECONDS)
        return cpu_seconds(node, "solver") == solved

    wait_for(has_stopped_solving, "the last solve")
    before = cpu_seconds(node)
    time.sleep(IDLE_SECONDS)
    percent = (cpu_seconds(node) - before) / IDLE_SECONDS * 100
    return Figure("idle, share of one core", percent, "%", 2)


def new_markers(frames: list[Any], sent: list[float], new: set[int], maps: Inbox) -> list[Figure]:
    seen: dict[int, list[float]] = {id: [] for id in new}
    for frame, when in zip(frames, sent, strict=True):
        for id in new.intersection(detection.id for detection in frame.detections):
            seen[id].append(when)
    mapped: dict[int, float] = {}
    for (when, _), message in zip(maps.received, maps.messages, strict=False):
        for marker in message.markers:
            if marker.status != marker.TENTATIVE:
                mapped.setdefault(marker.id, when)
    delays = [mapped.get(id, np.inf) - times[WELL_SEEN - 1] for id, times in seen.items() if len(times) >= WELL_SEEN]
    return [
        Figure(f"well-seen new marker to marker_map, median of {len(delays)}", float(np.median(delays)), "s"),
        Figure("well-seen new marker to marker_map, worst", max(delays), "s", 2),
    ]


def mapping(walk: Scene, stored: Path, new: set[int], folder: Path) -> list[Figure]:
    frames = walk.frames[: RATE * DURATION]
    with private_domain(), start_node(folder, marker_size=walk.size, map_file=stored) as node, Client() as client:
        maps = client.listen("/marker_map", MarkerMap, LATCHED)
        loaded = len(maps.wait_for().markers)
        sent = send(client, walk, frames, RATE)
        solving = cpu_seconds(node, "solver") / (sent[-1] - sent[0])
        resting = idle(node)
    messages = [frame.message for frame in frames]
    left = {seconds(message.header.stamp): when for message, when in zip(messages, sent, strict=True)}
    answers = zip(client.poses.received, client.poses.messages, strict=True)
    delays = [(when - left[seconds(answer.header.stamp)]) * 1e3 for (when, _), answer in answers]
    median, p99 = np.percentile(delays, [50, 99])
    return [
        Figure("markers in the stored map", loaded),
        Figure(f"frames lost of {len(frames)}, at {RATE} a second", len(frames) - len(delays), "", 0),
        Figure("solver's share of one core meanwhile", solving * 100, "%"),
        Figure("detection to marker_poses, median", median, "ms"),
        Figure("detection to marker_poses, p99", p99, "ms", 10),
        *new_markers(messages, sent, new, maps),
        resting,
    ]


def overload(walk: Scene, stored: Path, folder: Path) -> list[Figure]:
    def crowded(message: Any) -> Any:
        message.detections = [copy.deepcopy(message.detections[0]) for _ in range(FLOOD_MARKERS)]
        for index, detection in enumerate(message.detections):
            detection.id = 10 * MARKERS + index
        return message

    frame = next(frame for frame in walk.frames if frame.message.detections).converted(crowded)
    with private_domain(), start_node(folder, map_file=stored, frozen=True), Client() as client:
        diagnostics = client.listen("/diagnostics", DiagnosticArray)
        send(client, walk, [frame] * FLOOD_FRAMES, FLOOD_RATE)
        reports = len(diagnostics)
        wait_for(lambda: len(diagnostics) > reports + 3, "the backlog to clear")
        _, values = diagnosed(diagnostics.wait_for(), "input")
    handled, shed = int(values["received"]), int(values["dropped_overload"])
    return [
        Figure(f"handled of {FLOOD_FRAMES} frames of {FLOOD_MARKERS} markers, at {FLOOD_RATE} a second", handled),
        Figure("reported as shed", shed),
        Figure("floods that were too gentle to test the shedding", float(shed == 0), "", 0),
        Figure("neither handled nor reported", abs(FLOOD_FRAMES - handled - shed), "", 0),
    ]


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder, hall = Path(name), ("hall", "--marker-count", str(MARKERS))
        first, second = Scene(folder / "first", *hall), Scene(folder / "second", *hall, "--visit", "1")
        new = set(list(first.markers)[::NEW_EVERY])
        stored = store_map(first, new, folder)
        figures = mapping(second, stored, new, folder) + overload(second, stored, folder)
    print(*figures, sep="\n")
    return 0 if all(figure.holds for figure in figures) else 1


if __name__ == "__main__":
    sys.exit(main())
