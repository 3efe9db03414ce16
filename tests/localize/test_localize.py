"""`localize` on a second drive through a place that `map` has mapped."""

import csv
import subprocess

import numpy as np
import pytest
import yaml

from harness import poses


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def matrix(row, prefix=""):
    return poses.from_row({name.removeprefix(prefix): cell for name, cell in row.items() if name.startswith(prefix)})


@pytest.fixture(scope="module")
def place(command, tmp_path_factory):
    """A folder with two drives, `first` and `second`, and the map of the first in `mapped`."""
    folder = tmp_path_factory.mktemp("place")
    for words in (
        "simulate robot --marker-count 10 --out first",
        "simulate robot --marker-count 10 --visit 1 --laps 1 --out second",
        "map first/bag --size 0.2 --out mapped",
    ):
        subprocess.run([command, *words.split()], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def localize(command, place, tmp_path):
    def run(words):
        line = [command, "localize", *words.split(), "--out", tmp_path / "out"]
        return subprocess.run(line, cwd=place, capture_output=True, text=True)

    return run


def test_a_second_drive_is_localised_and_the_map_is_left_alone(place, localize, tmp_path):
    before = (place / "mapped/map.yaml").read_bytes()
    assert localize("second/bag --map mapped/map.yaml").returncode == 0
    assert (place / "mapped/map.yaml").read_bytes() == before

    truth = {row["frame"]: matrix(row) for row in rows(place / "second/truth_cameras.csv")}
    cameras = {row["frame"]: matrix(row) for row in rows(tmp_path / "out/cameras.csv")}
    detections = rows(place / "second/detections.csv")
    assert len(rows(tmp_path / "out/observations.csv")) == len([row for row in detections if row["id"]])
    assert len(cameras) > 0.9 * len({row["frame"] for row in detections if row["id"]})
    errors = [np.linalg.inv(truth[frame]) @ pose for frame, pose in cameras.items()]
    assert np.median([np.linalg.norm(error[:3, 3]) for error in errors]) < 0.1
    assert min(np.trace(error[:3, :3]) for error in errors) > 1 + 2 * np.cos(np.radians(10))

    track = rows(tmp_path / "out/localization.csv")
    assert {row["frame"] for row in track if row["source"] == "markers"} == cameras.keys()
    between = [(last, row) for last, row in zip(track, track[1:], strict=False) if row["source"] == "odometry"]
    assert between
    for last, row in between:
        assert np.array_equal(matrix(row, "odom_"), matrix(last, "odom_")) and row["cov_x_x"] == ""


def test_the_map_file_is_plain_yaml_that_agrees_with_markers_csv(place):
    markers = yaml.safe_load((place / "mapped/map.yaml").read_text())["markers"]
    for marker, row in zip(markers, rows(place / "mapped/markers.csv"), strict=True):
        assert marker["position"] == pytest.approx([float(row[axis]) for axis in "xyz"], abs=1e-6)
        assert marker["covariance"][20] == pytest.approx(float(row["cov_rz_rz"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version: 1\nmarkers: []\n", "no resolved marker"),
        ("version: 9\nmarkers: []\n", "format version 9"),
        (
            "version: 1\nmarkers:\n- {id: 9999, size: 0.2, position: [0, 0, 0], orientation: [0, 0, 0, 1]}\n",
            "none of the detected markers",
        ),
    ],
)
def test_a_map_of_no_use_is_refused_with_the_cause(localize, tmp_path, text, message):
    (tmp_path / "other.yaml").write_text(text)
    result = localize(f"second/bag --map {tmp_path}/other.yaml")
    assert result.returncode == 1 and message in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_maps_own_tables_are_not_replaced(command, place, localize, tmp_path):
    before = {path.name: path.read_bytes() for path in (place / "mapped").iterdir()}
    line = [command, "localize", "second/bag", "--map", "mapped/map.yaml", "--out", "mapped"]
    result = subprocess.run(line, cwd=place, capture_output=True, text=True)
    assert result.returncode == 1 and "holds a map" in result.stderr
    assert {path.name: path.read_bytes() for path in (place / "mapped").iterdir()} == before
    # A folder that holds only the map's file, as the node leaves it, serves for one drive after another.
    (tmp_path / "out").mkdir()
    (tmp_path / "out/map.yaml").write_bytes(before["map.yaml"])
    assert [localize(f"second/bag --map {tmp_path}/out/map.yaml").returncode for _ in range(2)] == [0, 0]
    assert yaml.safe_load((tmp_path / "out/calibration_0.yaml").read_text())["image_width"] == 1280


def test_a_map_made_with_one_camera_serves_another_that_is_calibrated_in_it(command, tmp_path):
    def run(words):
        return subprocess.check_output([command, "--quiet", *words.split()], cwd=tmp_path, text=True)

    run("simulate room --noise 0.2 --focal-error 0.05 --out first")
    run("simulate room --noise 0.2 --focal-error -0.04 --visit 1 --laps 2 --out second")
    assert "longer than stated" in run("map first/bag --size 0.16 --out mapped")
    said = run("localize second/bag --map mapped/map.yaml --out drive")
    assert "shorter than stated" in said and "longer" not in said
    for folder in ("mapped", "drive"):
        camera = yaml.safe_load((tmp_path / folder / "calibration_0.yaml").read_text())
        assert camera["camera_matrix"]["data"][0] == pytest.approx(1170, rel=0.01)
    assert "Camera 0" not in run("localize second/bag --map mapped/map.yaml --calibrate off --out trusting")
