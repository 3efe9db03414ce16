"""Other systems' real files in ../shared, where that folder is present."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import small_room
import yaml

FILES = Path(__file__).parents[3] / "shared/files"
pytestmark = pytest.mark.skipif(not FILES.is_dir(), reason="../shared is not here")


@pytest.mark.parametrize(
    ("name", "size", "focal", "terms"),
    [("cam0.opencv8.cameramodel", (4000, 2200), 1761.18, 8), ("opencv_calibration.xml", (640, 480), 870.30, 5)],
)
def test_a_calibration_is_read(run_csv, name, size, focal, terms):
    one_square = f"{small_room.HEADER}\n0,,1,290,210,350,212,352,270,290,268\n"
    run = run_csv(one_square, "--calibrate", "off", camera=FILES / name)
    assert (run.code, run.messages) == (0, "")
    camera = yaml.safe_load((run.out / "calibration_0.yaml").read_text())
    assert (camera["image_width"], camera["image_height"]) == size
    assert camera["camera_matrix"]["data"][0] == pytest.approx(focal, abs=0.01)
    assert camera["distortion_coefficients"]["cols"] == terms


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [("wpilib_2026-rebuilt-welded.json", 32, (11.878, 7.425, 0.889)), ("frc2025r2.fmap", 22, (16.697, 0.655, 1.486))],
)
def test_a_field_is_read(command, name, count, first):
    tags = json.loads(subprocess.check_output([command, "export", FILES / name, "--format", "wpilib"]))["tags"]
    assert len(tags) == count
    assert tuple(tags[0]["pose"]["translation"].values()) == pytest.approx(first, abs=1e-3)


def test_tagslams_converted_bag_and_configuration_give_its_map(run_map):
    """TagSLAM takes the camera as stated."""
    folder = FILES / "tagslam"
    run = run_map(
        folder / "bag",
        "--camera",
        folder / "cameras.yaml",
        "--calibrate",
        "off",
        sizes=["--markers", folder / "tagslam.yaml"],
    )
    reference = {
        int(row["id"]): small_room.pose_of_row(row) for row in small_room.rows(folder / "reference_markers.csv")
    }
    assert small_room.difference(run.markers(), reference) < 0.001
    assert np.allclose([float(row["size"]) for row in run.table("markers")], 0.225)
