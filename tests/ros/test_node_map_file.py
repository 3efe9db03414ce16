"""The node's map file is saved when it should be, and never lost."""

import resource
import signal
import statistics
import subprocess

import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticStatus

from harness import poses
from harness.process import PROGRAMS, wait_for
from harness.scene import Scene


def ids_in(path):
    return {marker["id"] for marker in yaml.safe_load(path.read_text())["markers"]}


def command(*arguments):
    subprocess.run([PROGRAMS / "marker_disambig", *arguments], check=True, capture_output=True)


@pytest.fixture
def stored(room, tmp_path):
    """A map of the room, made by the command."""
    command("map", room.folder / "bag", "--size", str(room.size), "--out", tmp_path / "maps")
    return tmp_path / "maps" / "map.yaml"


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_node_cleanly_with_every_frame_in_the_saved_map(ros, room, tmp_path, how):
    node = ros.start(marker_size=room.size, map_file=tmp_path / "new" / "map.yaml", save_period=0)
    ros.client.play(room.records, speed=1000)
    assert node.stop(how) == 0
    assert ids_in(tmp_path / "new" / "map.yaml") == set(room.markers)


def test_the_map_is_saved_periodically_and_extended_after_a_crash(ros, room, tmp_path):
    def without(ids):
        def convert(message):
            message.detections = [detection for detection in message.detections if detection.id not in ids]
            return message

        return [record.converted(convert) if record.is_frame else record for record in room.records]

    path, ids = tmp_path / "map.yaml", list(room.markers)
    node = ros.start(marker_size=room.size, map_file=path, save_period=0.2)
    ros.client.play(without(ids[:2]))
    wait_for(lambda: path.exists() and ids_in(path) == set(ids[2:]), "a periodic save")
    node.stop(signal.SIGKILL)

    ros.restart(marker_size=room.size, map_file=path)
    assert set(poses.of_markers(ros.maps.wait_for())) == set(ids[2:])
    ros.client.play(without(ids[-2:]))
    ros.whole_map(room)


def test_without_a_map_file_a_save_goes_to_a_new_file_that_it_names(ros, room, tmp_path):
    ros.start(marker_size=room.size)
    ros.client.play(room.records)
    ros.whole_map(room)
    answer = ros.client.call("save_map")
    [path] = tmp_path.glob("marker_map_*.yaml")
    assert answer.success and str(path) in answer.message and ids_in(path) == set(room.markers)


def test_a_reset_never_overwrites_the_file(ros, room, stored):
    before = stored.read_bytes()
    node = ros.start(marker_size=room.size, map_file=stored)
    ros.whole_map(room)
    answer = ros.client.call("reset")
    assert answer.success and str(stored) in answer.message
    ros.maps.wait_for(lambda received: not received.markers)
    assert not ros.client.call("save_map").success
    assert stored.read_bytes() == before

    ros.client.play(room.records)
    assert node.stop() == 0
    assert stored.read_bytes() != before == stored.with_name("map.yaml.1.bak").read_bytes()


def test_a_frozen_map_keeps_its_own_sizes_and_never_changes(ros, room, stored, tmp_path):
    before, noisy = stored.read_bytes(), Scene(tmp_path / "noisy", "room", "--visit", "1", "--noise", "2")
    node = ros.start(marker_size=1, map_file=stored, frozen=True, save_period=0.1)
    loaded = ros.whole_map(room)
    ros.client.play(noisy.records)
    assert {marker.size for answer in ros.client.poses.messages for marker in answer.markers} == {room.size}
    ros.status("localization", lambda _, values: int(values["localised_frames"]) > len(noisy.frames) / 2)
    assert not ros.client.call("save_map").success and ros.client.call("reset").success
    assert node.stop() == 0
    assert all([m.pose for m in later.markers] == [m.pose for m in loaded.markers] for later in ros.maps.messages)
    assert stored.read_bytes() == before


def test_another_systems_map_is_loaded_and_never_written_to(ros, room, stored, tmp_path):
    foreign = tmp_path / "field.json"
    command("export", stored, "--format", "wpilib", "--out", foreign)
    before = foreign.read_bytes()
    node = ros.start(marker_size=room.size, map_file=foreign)
    ros.whole_map(room)
    ros.client.play(room.records)
    assert node.stop() == 0
    assert foreign.read_bytes() == before and ids_in(tmp_path / "field.json.extended.yaml") == set(room.markers)


def test_covariances_follow_the_noise_of_the_input_and_not_that_of_the_map(ros, room, stored, tmp_path):
    spreads = []
    for noise in "1", "3":
        scene = Scene(tmp_path / noise, "room", "--visit", "1", "--noise", noise)
        ros.restart(map_file=stored, frozen=True)
        ros.client.play(scene.records)
        ranges = [marker.pose.covariance[14] for answer in ros.client.poses.messages for marker in answer.markers]
        spreads.append(statistics.median(ranges) ** 0.5)
    assert 1.5 < spreads[1] / spreads[0] < 4


@pytest.mark.parametrize(("text", "said"), [("version: 99\nmarkers: []\n", "version 99"), ("{ not a map", "map.yaml")])
def test_a_newer_or_unreadable_file_stops_the_node_and_is_left_alone(ros, tmp_path, text, said):
    (tmp_path / "map.yaml").write_text(text)
    node = ros.start(map_file=tmp_path / "map.yaml")
    assert node.wait() == 1
    assert "parameter map_file" in node.log and said in node.log
    assert (tmp_path / "map.yaml").read_text() == text


def test_a_folder_that_cannot_be_written_to_is_reported_before_anything_is_mapped(ros):
    # Not even root can write here.
    node = ros.start(map_file="/proc/maps/map.yaml")
    node.wait_for_log("the map cannot be saved in /proc/maps/map.yaml")
    ros.status("map", lambda status, _: status.level == DiagnosticStatus.ERROR and "cannot be saved" in status.message)


def test_a_disk_that_fills_during_a_save_is_reported_and_leaves_the_previous_map(ros, room, stored):
    before = stored.read_bytes()
    node = ros.start(marker_size=room.size, map_file=stored, save_period=0)
    ros.client.play(room.records)
    _, unlimited = resource.prlimit(node.child.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(node.child.pid, resource.RLIMIT_FSIZE, (len(before) // 2, unlimited))
    answer = ros.client.call("save_map")
    assert not answer.success and "cannot save" in answer.message
    ros.status("map", lambda status, _: status.level == DiagnosticStatus.ERROR and "cannot save" in status.message)
    assert stored.read_bytes() == before and not list(stored.parent.glob(".map.yaml*"))

    resource.prlimit(node.child.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert ros.client.call("save_map").success
    ros.status("map", lambda status, _: status.level != DiagnosticStatus.ERROR)
