"""`simulate`'s imperfect sensors: each flag has the effect that it names, as OpenCV and plain geometry measure it."""

import csv
import subprocess
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader

from harness.poses import from_message, from_row

SQUARE = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) / 2


@pytest.fixture
def simulate(command, tmp_path):
    def run(words):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        subprocess.run([command, "simulate", "--noise", "0", *words.split(), "--out", folder], check=True)
        tables = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in folder.glob("*.csv")}
        trees = {path.stem: yaml.safe_load(path.read_text()) for path in folder.glob("*.yaml")}
        return SimpleNamespace(folder=folder, **tables, **trees)

    return run


def lens(tree):
    return np.reshape(tree["camera_matrix"]["data"], (3, 3)), np.array(tree["distortion_coefficients"]["data"])


def found_and_ideal(scene, outline=SQUARE):
    """The detected corners, and those of the stated size through the true lens at the frame's true pose."""
    markers = {row["id"]: from_row(row) for row in scene.truth_markers}
    cameras = {row["frame"]: from_row(row) for row in scene.truth_cameras}
    found, ideal = [], []
    for row in scene.detections:
        seen = np.linalg.inv(cameras[row["frame"]]) @ markers[row["id"]]
        points = outline * scene.markers["default_size"] @ seen[:3, :3].T + seen[:3, 3]
        ideal.append(cv2.projectPoints(points, np.zeros(3), np.zeros(3), *lens(scene.truth_sensor))[0].reshape(4, 2))
        found.append([[float(row[f"x{k}"]), float(row[f"y{k}"])] for k in range(4)])
    return np.array(found), np.array(ideal)


def transforms(scene, topic):
    with AnyReader([scene.folder / "bag"]) as reader:
        messages = [reader.deserialize(raw, c.msgtype) for c, _, raw in reader.messages() if c.topic == topic]
    return np.array([from_message(stamped.transform) for message in messages for stamped in message.transforms])


def test_the_lens_and_the_print_are_off_by_what_was_asked(simulate):
    scene = simulate(
        "room --focal-error 0.33 --centre-error -16,9 --distortion-error -0.35,0.05,0.002 "
        "--print-aspect -0.05 --print-scale 0.1"
    )
    (stated, no_terms), (true, terms) = lens(scene.camera), lens(scene.truth_sensor)
    assert true[0, 0] / stated[0, 0] == pytest.approx(1.33)
    assert list(true[:2, 2] - stated[:2, 2]) == [-16, 9]
    assert (list(terms), any(no_terms)) == ([-0.35, 0.05, 0.002, 0, 0], False)
    np.testing.assert_allclose(*found_and_ideal(scene, SQUARE * [0.95, 1, 1] * 1.1), atol=0.02)


@pytest.mark.parametrize(("stated", "focal"), [("pinhole", pytest.approx(518.4)), ("none", 0)])
def test_a_fisheye_can_go_unstated(simulate, stated, focal):
    scene = simulate(f"room --lens fisheye --calibration {stated}")
    matrix, terms = lens(scene.camera)
    assert (scene.truth_sensor["distortion_model"], scene.camera["distortion_model"]) == ("equidistant", "plumb_bob")
    assert (matrix[0, 0], any(terms), scene.camera["image_width"]) == (focal, False, 1296)


def test_every_side_is_found_inside_by_the_edge_bias(simulate):
    found, ideal = found_and_ideal(simulate("room --edge-bias 0.35"))
    inside = [
        cv2.pointPolygonTest(np.float32(outline), tuple(point), True)
        for corners, outline in zip(found, ideal, strict=True)
        for point in (corners + np.roll(corners, 1, axis=0)) / 2
    ]
    np.testing.assert_allclose(inside, 0.35, atol=0.02)


def test_each_corner_is_where_it_was_when_its_row_was_read(simulate):
    scene = simulate("room --readout 0.03 --frame-rate 40")
    found, ideal = found_and_ideal(scene)
    index = {(int(row["frame"]), row["id"]): n for n, row in enumerate(scene.detections)}
    misses = []
    for (frame, marker), n in index.items():
        if (frame - 1, marker) in index and (frame + 1, marker) in index and frame > 8:
            velocity = (ideal[index[frame + 1, marker]] - ideal[index[frame - 1, marker]]) * 20
            misses.append(found[n] - ideal[n] - velocity * 0.03 * (found[n][:, 1:] / 968 - 0.5))
    assert np.std(found - ideal) > 0.5
    assert np.std(misses) < 0.02 * np.std(found - ideal)


def test_vibration_turns_the_camera_and_bends_only_a_rolling_shutters_image(simulate):
    steady, shaken = simulate("wall --marker-count 8"), simulate("wall --marker-count 8 --vibration 0.1")
    pairs = zip(steady.truth_cameras, shaken.truth_cameras, strict=True)
    turns = [cv2.Rodrigues(from_row(a)[:3, :3].T @ from_row(b)[:3, :3])[0] for a, b in pairs]
    assert np.degrees(np.std(turns)) == pytest.approx(0.1, rel=0.25)
    np.testing.assert_allclose(*found_and_ideal(shaken), atol=0.02)
    rolled, bent = (simulate(f"wall --marker-count 8 --readout 0.02 --vibration {rms}") for rms in (0, 0.1))
    assert np.var(np.subtract(*found_and_ideal(bent))) > np.var(np.subtract(*found_and_ideal(rolled))) + 0.25


def test_a_robots_cameras_are_off_their_tf_and_stamped_late(simulate):
    scene = simulate(
        "robot --marker-count 8 --rear-camera --mounting-error 2,0,0,0.03 --rig-error 0,-1 --stamp-delay 0.125"
    )
    front, rear = transforms(scene, "/tf_static")
    base = {round(float(row["stamp"]), 3): from_row(row) for row in scene.truth_base}

    def offset(degrees, x=0):
        pose = np.eye(4)
        pose[:3, :3], pose[0, 3] = cv2.Rodrigues(np.radians(degrees))[0], x
        return pose

    moved = front @ offset([2, 0, 0], 0.03)
    mountings = [moved, moved @ np.linalg.inv(front) @ rear @ offset([0, -1, 0])]
    for row in scene.truth_cameras[2:]:
        expected = base[round(float(row["stamp"]) - 0.125, 3)] @ mountings[int(row["sensor"])]
        np.testing.assert_allclose(from_row(row), expected, atol=1e-4)
    assert {row["sensor"] for row in scene.truth_cameras} == {"0", "1"}


def test_the_wheels_count_too_much_and_drift_faster(simulate):
    def forward_steps(words):
        poses = transforms(simulate(f"robot --marker-count 8 {words}"), "/tf")
        return (np.linalg.inv(poses[:-1]) @ poses[1:])[:, 0, 3]

    exact, usual, rough = (forward_steps(f"--odometry-noise {factor}") for factor in (0, 1, 5))
    assert np.std(rough - exact) == pytest.approx(5 * np.std(usual - exact), rel=0.01)
    assert forward_steps("--odometry-noise 0 --wheel-scale 0.1").sum() / exact.sum() == pytest.approx(1.1, abs=0.005)


def test_a_realistic_sensor_follows_the_seed_and_yields_to_a_flag(simulate):
    first, revisit, other = (
        simulate(f"room --realistic {words}").truth_sensor["imperfections"]
        for words in ("", "--visit 1 --edge-bias 1", "--seed 1")
    )
    assert revisit == first | {"edge_bias_px": 1}
    assert 0 != first["focal"] != other["focal"]


@pytest.mark.parametrize(
    "words",
    ["--focal-error -1", "--readout nan", "--centre-error 1,2,3", "--wheel-scale 0.1", "--rig-error 0,0,0,9"],
)
def test_a_bad_imperfection_is_named(command, tmp_path, words):
    done = subprocess.run([command, "simulate", *words.split(), "--out", tmp_path], capture_output=True, text=True)
    assert done.returncode in (1, 2)
    assert words.split()[0] in done.stderr
