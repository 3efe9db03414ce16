"""Other systems' maps as surveyed poses and as maps to localise in, on a simulated room."""

import csv
import re
import subprocess

import numpy as np
import pytest

from harness import poses

FORMATS = ["wpilib", "aruco", "fiducial-slam", "tagslam", "apriltag-bundle"]


def rows_of(path, key="id"):
    with path.open(newline="") as file:
        return {row[key]: row for row in csv.DictReader(file)}


def metres_between(a, b):
    return poses.error(poses.from_row(a), poses.from_row(b))[0]


def degrees_between(a, b):
    return poses.error(poses.from_row(a), poses.from_row(b))[1]


class Room:
    def __init__(self, command, folder):
        self.command, self.folder = command, folder
        self.run("simulate room --seed 3 --noise 0.3 --out .")
        self.truth = rows_of(folder / "truth_markers.csv")

    def run(self, words):
        done = subprocess.run([self.command, *words.split()], cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    def write_layout(self, rows, form="csv"):
        with (self.folder / "layout.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        if form != "csv":
            self.run(f"export layout.csv --format {form} --out layout.{form}")
        return f"layout.{form}"

    def map(self, options):
        said = self.run(f"map detections.csv --camera camera.yaml --out result {options}")
        return rows_of(self.folder / "result" / "markers.csv"), said

    def assert_true(self, markers, metres=0.02):
        assert markers.keys() == self.truth.keys()
        for number, marker in markers.items():
            assert metres_between(marker, self.truth[number]) < metres
            assert degrees_between(marker, self.truth[number]) < 2


@pytest.fixture
def room(command, tmp_path):
    return Room(command, tmp_path)


@pytest.mark.parametrize("form", ["csv", *FORMATS])
def test_markers_that_are_not_where_their_layout_says_are_named(room, form):
    rows = [dict(row) for row in room.truth.values()]
    shifted, upside_down = rows[0], rows[3]
    shifted["z"] = float(shifted["z"]) + 0.25
    x, y, z, w = (float(upside_down[f"q{axis}"]) for axis in "xyzw")
    upside_down.update(qx=y, qy=-x, qz=w, qw=-z)
    layout = room.write_layout([*rows, {**rows[1], "id": 9999, "z": 50}], form)

    markers, said = room.map(f"--markers markers.yaml --pins {layout}")

    room.assert_true(markers)
    suspects = {number: row["suspicion"] for number, row in markers.items() if row["suspicion"]}
    assert suspects == {shifted["id"]: "off_its_pin", upside_down["id"]: "off_its_pin"}
    assert re.search(rf"marker {shifted['id']} is 0\.2[456] m and [01]° from", said)
    assert re.search(rf"marker {upside_down['id']} is 0\.0[01] m and (179|180)° from", said)
    assert "not checked: 9999" in said


def test_a_layout_with_sizes_needs_no_others(room):
    markers, _ = room.map(f"--pins {room.write_layout(list(room.truth.values()), 'tagslam')}")
    room.assert_true(markers)


def test_an_anchor_is_held_exactly(room):
    number, given = next(iter(room.truth.items()))
    pose = ",".join(given[name] for name in ["x", "y", "z", "qx", "qy", "qz", "qw"])
    markers, _ = room.map(f"--markers markers.yaml --anchor {number},{pose}")
    assert metres_between(markers[number], given) < 1e-5
    room.assert_true(markers, metres=0.1)


def test_an_anchor_that_is_never_seen_is_reported(room):
    assert "the map is not in their frame" in room.map("--markers markers.yaml --anchor 9999")[1]


@pytest.mark.parametrize("form", FORMATS)
def test_the_camera_is_localised_in_another_systems_map(room, form):
    layout = room.write_layout(list(room.truth.values()), form)
    room.run(f"localize detections.csv --camera camera.yaml --markers markers.yaml --map {layout} --out result")
    truth = rows_of(room.folder / "truth_cameras.csv", "frame")
    cameras = rows_of(room.folder / "result" / "cameras.csv", "frame")
    assert len(cameras) > 0.8 * len(truth)
    assert np.median([metres_between(camera, truth[frame]) for frame, camera in cameras.items()]) < 0.03
    assert max(degrees_between(camera, truth[frame]) for frame, camera in cameras.items()) < 10
