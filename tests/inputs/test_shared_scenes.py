"""What the acceptance scripts do not check of the scenes in ../shared, where that folder is present."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import small_room
import yaml

SHARED = Path(__file__).parents[3] / "shared"

pytestmark = pytest.mark.skipif(not (SHARED / "scenes").is_dir(), reason="../shared is not here")


def test_the_lifted_method_averages_99_percent_precision(command, tmp_path):
    precisions = []
    for room in sorted(SHARED.glob("scenes/room_*")):
        inputs = [room / "detections.csv", "--camera", room / "camera.yaml", "--markers", room / "markers.yaml"]
        subprocess.run([command, "map", *inputs, "--method", "lifted", "--out", tmp_path], check=True)
        score = subprocess.check_output([sys.executable, "-B", SHARED / "tools/score.py", room, tmp_path])
        precisions.append(json.loads(score)["precision"])
    assert sum(precisions) / len(precisions) >= 99, precisions


def test_a_real_block_that_is_turned_by_hand_gets_its_shape_and_its_poses(run_map, tmp_path):
    scene, ids = SHARED / "field/real_tumbled_block", list(range(100, 110))
    markers = yaml.safe_load((scene / "markers.yaml").read_text()) | {"bodies": {"block": ids}}
    (tmp_path / "markers.yaml").write_text(yaml.safe_dump(markers))
    inputs = [scene / "detections.csv", "--camera", scene / "camera.yaml"]
    run = run_map(*inputs, sizes=("--markers", tmp_path / "markers.yaml"))

    def spacings(rows):
        centres = {int(row["id"]): np.array([float(row[axis]) for axis in "xyz"]) for row in rows}
        return np.array([np.linalg.norm(centres[a] - centres[b]) for a, b in itertools.combinations(ids, 2)])

    block = [row for row in run.table("markers") if row["body"] == "block"]
    assert len({row["component"] for row in block}) == 1
    errors = spacings(block) - spacings(small_room.rows(scene / "reference_block.csv"))
    posed, frames = len(run.table("bodies")), len({row["frame"] for row in run.table("observations")})
    print(f"worst spacing {1000 * np.abs(errors).max():.1f} mm off; posed in {posed} of {frames} frames")
    assert np.abs(errors).max() < 0.006
    assert posed > frames / 2
