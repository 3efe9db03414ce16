"""The paper's method on the rooms in ../shared, where that folder is present."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).parents[3] / "shared"


@pytest.mark.skipif(not (SHARED / "scenes").is_dir(), reason="../shared is not here")
def test_the_lifted_method_averages_99_percent_precision(command, tmp_path):
    precisions = []
    for room in sorted(SHARED.glob("scenes/room_*")):
        inputs = [room / "detections.csv", "--camera", room / "camera.yaml", "--markers", room / "markers.yaml"]
        subprocess.run([command, "map", *inputs, "--method", "lifted", "--out", tmp_path], check=True)
        score = subprocess.check_output([sys.executable, "-B", SHARED / "tools/score.py", room, tmp_path])
        precisions.append(json.loads(score)["precision"])
    assert sum(precisions) / len(precisions) >= 99, precisions
