"""`simulate`: its files agree with each other, and its bag is read by an independent library."""

import csv
import subprocess
from collections import defaultdict

import cv2
import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader

from harness.poses import from_message, from_row

SQUARE = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) / 2


@pytest.fixture
def simulate(command, tmp_path):
    def run(words, folder="scene", status=0):
        arguments = [command, "simulate", *words.split(), "--out", tmp_path / folder]
        done = subprocess.run(arguments, capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stderr
        return done.stderr if status else tmp_path / folder

    return run


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def poses(path, key):
    return {row[key]: from_row(row) for row in rows(path)}


def corners(row):
    return np.array([[float(row[f"x{k}"]), float(row[f"y{k}"])] for k in range(4)])


def seconds(header):
    return header.stamp.sec + header.stamp.nanosec * 1e-9


def read_bag(scene):
    topics = defaultdict(list)
    with AnyReader([scene / "bag"]) as reader:
        for connection in reader.connections:
            assert connection.digest == reader.typestore.hash_rihs01(connection.msgtype)
            latched = connection.ext.offered_qos_profiles[0].durability.name == "TRANSIENT_LOCAL"
            assert latched == (connection.topic == "/tf_static")
        for connection, _, raw in reader.messages():
            topics[connection.topic].append(reader.deserialize(raw, connection.msgtype))
        assert reader.message_count == sum(map(len, topics.values()))
    return topics


@pytest.mark.parametrize("lens", ["pinhole", "plumb-bob", "fisheye"])
def test_opencv_projects_the_truth_onto_the_detections_to_within_the_noise(simulate, lens):
    scene = simulate(f"room --lens {lens} --mixed-sizes --noise 0.5")
    camera, sizes = (yaml.safe_load((scene / name).read_text()) for name in ("camera.yaml", "markers.yaml"))
    k, d = np.reshape(camera["camera_matrix"]["data"], (3, 3)), np.array(camera["distortion_coefficients"]["data"])
    project = cv2.fisheye.projectPoints if camera["distortion_model"] == "equidistant" else cv2.projectPoints
    markers, cameras = poses(scene / "truth_markers.csv", "id"), poses(scene / "truth_cameras.csv", "frame")
    misses = []
    for row in rows(scene / "detections.csv"):
        seen = np.linalg.inv(cameras[row["frame"]]) @ markers[row["id"]]
        points = SQUARE * sizes["sizes"].get(int(row["id"]), sizes["default_size"]) @ seen[:3, :3].T + seen[:3, 3]
        misses.append(project(points[None], np.zeros(3), np.zeros(3), k, d)[0].reshape(4, 2) - corners(row))
    assert np.std(misses) == pytest.approx(0.5, rel=0.05)
    assert abs(np.mean(misses)) < 0.05


def test_the_bag_holds_the_csv_in_the_apriltag_librarys_conventions(simulate):
    scene = simulate("room --lens plumb-bob")
    topics, camera = read_bag(scene), yaml.safe_load((scene / "camera.yaml").read_text())
    info = topics["/camera_info"][0]
    assert (list(info.k), list(info.d)) == (camera["camera_matrix"]["data"], camera["distortion_coefficients"]["data"])
    assert (info.width, info.height) == (camera["image_width"], camera["image_height"])
    tags = [(n, message, tag) for n, message in enumerate(topics["/detections"]) for tag in message.detections]
    for (frame, message, tag), row in zip(tags, rows(scene / "detections.csv"), strict=True):
        assert (frame, tag.id, tag.family) == (int(row["frame"]), int(row["id"]), "tag36h11")
        assert seconds(message.header) == pytest.approx(float(row["stamp"]))
        points = np.array([[point.x, point.y] for point in [*tag.corners, tag.centre]])
        np.testing.assert_allclose(points[:4], corners(row)[::-1] + 0.5, atol=1e-3)
        mapped = np.array([[-1, 1, 1], [1, 1, 1], [1, -1, 1], [-1, -1, 1], [0, 0, 1]]) @ tag.homography.reshape(3, 3).T
        np.testing.assert_allclose(mapped[:, :2] / mapped[:, 2:], points, atol=1e-6)


def test_the_true_base_and_the_mountings_in_the_bag_give_the_true_cameras(simulate):
    scene = simulate("robot --marker-count 10 --rear-camera --odometry-faults gap")
    topics, base = read_bag(scene), poses(scene / "truth_base.csv", "stamp")
    mountings = {
        stamped.child_frame_id: from_message(stamped.transform) for stamped in topics["/tf_static"][0].transforms
    }
    frame_ids = [topics[f"/{name}/detections"][0].header.frame_id for name in ("front", "rear")]
    stamps, places = np.array(list(base), float), np.array([pose[:3, 3] for pose in base.values()])
    cameras = poses(scene / "truth_cameras.csv", "frame")
    for row in rows(scene / "truth_cameras.csv"):
        found = cameras[row["frame"]] @ np.linalg.inv(mountings[frame_ids[int(row["sensor"])]])
        expected = [np.interp(float(row["stamp"]), stamps, axis) for axis in places.T]
        np.testing.assert_allclose(found[:3, 3], expected, atol=2e-3)
    odometry = [message.transforms[0] for message in topics["/tf"]]
    assert {(stamped.header.frame_id, stamped.child_frame_id) for stamped in odometry} == {("odom", "base_link")}
    np.testing.assert_allclose(from_message(odometry[0].transform), next(iter(base.values())), atol=1e-6)
    assert np.diff([seconds(stamped.header) for stamped in odometry]).max() == pytest.approx(8.05)


def test_a_seed_gives_the_same_bytes_even_over_another_scene(simulate):
    def content(scene):
        return {path.relative_to(scene): path.read_bytes() for path in scene.rglob("*") if path.is_file()}

    simulate("robot --marker-count 4", "used")
    first, again = (content(simulate("wall --seed 3 --outliers 0.1", folder)) for folder in ("fresh", "used"))
    assert first == again


@pytest.mark.parametrize(
    ("words", "folder"),
    [("room --lens fisheye", "Ann's $HOME; room"), ("robot --marker-count 6 --laps 1 --rear-camera", "-robot")],
)
def test_the_suggested_command_maps_the_scene(command, tmp_path, words, folder):
    said = subprocess.check_output([command, "simulate", *words.split(), f"--out={folder}"], cwd=tmp_path, text=True)
    suggested = said.splitlines()[-1].replace("marker_disambig", '"$0" --quiet', 1)
    done = subprocess.run(["sh", "-c", suggested, command], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    used = {(row["frame"], row["id"]) for row in rows(tmp_path / "result/observations.csv")}
    assert used == {(row["frame"], row["id"]) for row in rows(tmp_path / folder / "truth_observations.csv")}


def test_a_real_recording_is_not_written_over(simulate, tmp_path):
    (tmp_path / "detections.csv").write_text("mine")
    assert "detections.csv exists" in simulate("room", ".", status=1)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("detections.csv", "mine")]


@pytest.mark.parametrize(
    "words",
    [
        "--marker-count 1",
        "--marker-count 9999999999",
        "--laps 0",
        "--noise -1",
        "--noise nan",
        "--outliers 3",
        "--rear-camera",
    ],
)
def test_a_bad_option_is_named(simulate, words):
    assert words.split()[0] in simulate(f"room {words}", status=1)
