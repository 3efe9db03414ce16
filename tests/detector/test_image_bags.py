"""`detect_markers` on bags of images, and from its bag on to a map."""

import os
import shlex
import sqlite3
import subprocess
from functools import cache

import bag_writing as bags
import cv2
import numpy as np
import pytest
from rendering import (
    CENTRE,
    DETECTOR,
    FOCAL,
    HEIGHT,
    MAP_FROM_MARKER,
    SIZE,
    WIDTH,
    assert_matches_truth,
    detect_markers,
    photograph,
    pose,
    read_rows,
    walk,
)
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from harness import poses

VIEWS = walk(6)
STAMPS = [1_700_000_000_123_456_789 + index * 400_000_000 for index in range(len(VIEWS))]
ODOM_FROM_MAP = pose([3, -2, 1], [0.3, 1, 0])
K = np.array([[FOCAL, 0, CENTRE[0]], [0, FOCAL, CENTRE[1]], [0, 0, 1]])


@cache
def pixels(index):
    return photograph("tag36h11", VIEWS[index], index)


def images(topic="/camera/image_raw", frame_id="optical", encoding="mono8"):
    for index, stamp in enumerate(STAMPS):
        header = bags.header(stamp, frame_id)
        if topic.endswith("/compressed"):
            message = bags.make("sensor_msgs/CompressedImage", header, "jpeg", cv2.imencode(".jpg", pixels(index))[1])
        else:
            message = bags.make("sensor_msgs/Image", header, HEIGHT, WIDTH, encoding, 0, WIDTH, pixels(index).ravel())
        yield bags.record(topic, stamp + 1000, message)


def camera_infos(topic="/camera/camera_info", frame_id="optical"):
    for stamp in STAMPS:
        info = bags.camera_info(stamp, frame_id, K)
        info.width, info.height, info.d, info.p = WIDTH, HEIGHT, np.zeros(5), np.c_[K, np.zeros(3)].ravel()
        yield bags.record(topic, stamp, info)


def transforms():
    yield bags.record("/tf_static", STAMPS[0], bags.transform(0, "base_link", "optical", [0, 0, 0], [0, 0, 0, 1]))
    for stamp, view in zip(STAMPS, VIEWS, strict=True):
        base = ODOM_FROM_MAP @ view
        vector = cv2.Rodrigues(base[:3, :3])[0].ravel()
        angle = np.linalg.norm(vector)
        quaternion = [*(vector / angle * np.sin(angle / 2)), np.cos(angle / 2)]
        yield bags.record("/tf", stamp, bags.transform(stamp, "odom", "base_link", base[:3, 3], quaternion))


def write(path, *streams, **options):
    records = sorted((record for stream in streams for record in stream), key=lambda record: record.received_ns)
    return bags.write_bag(path, records, **options)


def as_ros1(bag):
    noetic = get_typestore(Stores.ROS1_NOETIC)
    noetic.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    with rosbag2.Reader(bag) as reader, rosbag1.Writer(bag.with_suffix(".bag")) as writer:
        new = {old.id: writer.add_connection(old.topic, old.msgtype, typestore=noetic) for old in reader.connections}
        for old, received, data in reader.messages():
            writer.write(new[old.id], received, bags.store().cdr_to_ros1(data, old.msgtype))
    return bag.with_suffix(".bag")


def as_humble(bag):
    with sqlite3.connect(bags.storage_file(bag)) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    return bag


def without_metadata(bag):
    (bag / "metadata.yaml").unlink()
    return bag


def detect_and_map(command, bag, *options):
    """Maps with the command that the detector prints."""
    run = detect_markers(bag, "--out", bag.parent / "detections_bag", *options)
    assert run.returncode == 0, run.stderr
    words = shlex.split(run.stderr.rpartition("marker_disambig map ")[2].replace("METRES", str(SIZE)))
    subprocess.run([command, "map", *words], cwd=bag.parent, check=True)
    return {int(row["id"]): poses.from_row(row) for row in read_rows(bag.parent / "result" / "markers.csv")}, words


def messages(bag, topic):
    with AnyReader([bag]) as reader:
        return [reader.deserialize(data, c.msgtype) for c, _, data in reader.messages() if c.topic == topic]


@pytest.mark.parametrize(
    ("topic", "options", "change"),
    [
        ("/camera/image_raw", {}, None),
        ("/camera/image_raw/compressed", {"storage": "SQLITE3", "compression": "FILE"}, None),
        ("/camera/image_raw/compressed", {}, bags.storage_file),
        ("/camera/image_raw/compressed", {}, without_metadata),
        ("/camera/image_raw", {"storage": "SQLITE3", "version": 8}, as_humble),
        ("/camera/image_raw", {}, as_ros1),
    ],
)
def test_a_bag_of_images_gives_the_map_in_its_odometry_frame(command, tmp_path, topic, options, change):
    bag = write(tmp_path / "bag", images(topic), camera_infos(), transforms(), **options)
    found, _ = detect_and_map(command, change(bag) if change else bag)
    assert_matches_truth(found)
    assert max(poses.error(ODOM_FROM_MAP @ MAP_FROM_MARKER[id], found[id])[0] for id in found) < 0.01
    (new,) = tmp_path.rglob("detections_bag")
    stamps = [message.header.stamp for message in messages(new, f"{topic}/detections")]
    assert [stamp.sec * 10**9 + stamp.nanosec for stamp in stamps] == STAMPS


def test_depth_images_and_compressed_copies_are_no_second_camera(command, tmp_path):
    topics = ["/camera/image_rect", "/camera/image_rect/compressed", "/camera/depth/image_rect"]
    found, words = detect_and_map(command, write(tmp_path / "bag", *map(images, topics), camera_infos()))
    assert_matches_truth(found)
    assert "--rectified true" in " ".join(words)


def test_several_cameras_are_listed_and_can_all_be_used(command, tmp_path):
    streams = [(images(f"/{side}/image", side), camera_infos(f"/{side}/camera_info", side)) for side in ("a", "b")]
    bag = write(tmp_path / "bag", *streams[0], *streams[1])
    said = detect_markers(bag, "--out", tmp_path / "out").stderr
    assert all(words in said for words in ["--images", "/a/image", "/b/image"])
    assert_matches_truth(detect_and_map(command, bag, "--images", "a/image", "--images", "/b/image")[0])
    assert {row["sensor"] for row in read_rows(tmp_path / "result" / "cameras.csv")} == {"0", "1"}


def test_a_bag_with_no_camera_info_gets_one_with_the_image_size(command, tmp_path):
    assert_matches_truth(detect_and_map(command, write(tmp_path / "bag", images()))[0])
    info = messages(tmp_path / "detections_bag", "/camera/image_raw/camera_info")[0]
    assert (info.header.frame_id, info.width, info.height, info.k.any()) == ("optical", WIDTH, HEIGHT, False)


def test_a_csv_can_be_asked_for_and_says_what_it_leaves_behind(tmp_path):
    run = detect_markers(write(tmp_path / "bag", images(), transforms()), "--out", tmp_path / "out.csv")
    stamps = {row["frame"]: row["stamp"] for row in read_rows(tmp_path / "out.csv")}
    assert (list(stamps), stamps["1"]) == (list("012345"), "1700000000.523457")
    assert "cannot hold the CameraInfo and TF" in run.stderr


def test_a_damaged_image_is_named_and_the_rest_is_kept(tmp_path):
    records = list(images())
    records[2].data = records[2].data[:1000]
    run = detect_markers(write(tmp_path / "bag", records), "--out", tmp_path / "out")
    assert "cannot read 1 of the messages on '/camera/image_raw'" in run.stderr
    assert len(messages(tmp_path / "out", "/camera/image_raw/detections")) == len(VIEWS) - 1


def test_only_an_earlier_result_is_replaced_and_only_by_a_whole_one(tmp_path):
    bag, out = write(tmp_path / "bag", images()), tmp_path / "out"
    other = write(tmp_path / "detections", transforms())
    assert [detect_markers(bag, "--out", folder).returncode for folder in (out, out, other, bag)] == [0, 0, 1, 1]
    assert "try --dictionary tag36h11" in detect_markers(bag, "--out", out, "--dictionary", "7x7_50").stderr
    assert len(messages(out, "/camera/image_raw/detections")[0].markers) == len(MAP_FROM_MARKER)
    assert len(messages(other, "/tf")) == len(VIEWS)
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["bag", "detections", "out"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("poses", "has no images. Its topics are:\n  /tf_static"),
        ("bag --images /tf", "has no images on /tf"),
        ("bag", "the encoding '32FC1' is not supported"),
        ("bag poses", "from one bag"),
        ("cut", "cut short"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "bag", images(encoding="32FC1"), transforms())
    write(tmp_path / "poses", transforms())
    os.truncate(bags.storage_file(write(tmp_path / "cut", images())), 100_000)
    run = detect_markers(*arguments.split(), "--out", "out")
    assert run.returncode == 1
    assert cause in run.stderr and "Traceback" not in run.stderr
    assert not (tmp_path / "out").exists()


def test_the_bag_holds_the_packages_own_message_types(tmp_path):
    detect_markers(write(tmp_path / "bag", images()), "--out", tmp_path / "out")
    with AnyReader([tmp_path / "out"]) as reader:
        for name in ["MarkerCorners", "MarkerCornersArray"]:
            text = (DETECTOR.parent / "msg" / f"{name}.msg").read_text()
            assert get_types_from_msg(text, f"marker_disambig/msg/{name}").items() <= reader.typestore.fielddefs.items()
