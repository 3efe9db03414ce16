"""A marker that has only just come into view, as the node sees each one once.

The fixture is what apriltag_ros found in five seconds of `filming`'s walk, with no distortion. Its corners scatter by
only 0.05 px, which is less than blur and the rolling shutter displace them.
"""

import csv
import subprocess
from pathlib import Path

import filming
import pytest
import yaml

HEADER, *ROWS = (Path(__file__).parents[1] / "fixtures/sharp_corners.csv").read_text().splitlines()
NEW_ID, FIRST_FRAME = "9", 79


@pytest.mark.parametrize("views", [2, 3, 4])
def test_its_first_views_do_not_get_it_accused_of_a_wrong_size(command, tmp_path, views):
    rows = [row for row in ROWS if int(row.split(",")[0]) < FIRST_FRAME + views]
    (tmp_path / "detections.csv").write_text("\n".join([HEADER, *rows]))
    camera = {
        "image_width": filming.WIDTH,
        "image_height": filming.HEIGHT,
        "camera_matrix": {"rows": 3, "cols": 3, "data": filming.MATRIX.ravel().tolist()},
        "distortion_model": "plumb_bob",
        "distortion_coefficients": {"rows": 1, "cols": 5, "data": [0] * 5},
    }
    (tmp_path / "camera.yaml").write_text(yaml.safe_dump(camera))
    arguments = ["map", "detections.csv", "--camera", "camera.yaml", "--size", "0.16", "--out", "result"]
    subprocess.run([command, *arguments], cwd=tmp_path, check=True)

    with (tmp_path / "result/markers.csv").open() as file:
        sizes = {row["id"]: float(row["size"]) for row in csv.DictReader(file)}
    assert NEW_ID in sizes and set(sizes.values()) == {0.16}
