"""docs/tutorial.md, command by command: from the PDF's own pages to a map with no calibration."""

import csv
import itertools
import re
import shlex
import subprocess
import sys
from pathlib import Path

import filming
import numpy as np
import pytest
import yaml

from harness import poses

CHECKOUT = Path(__file__).parents[2]
PAGE = (CHECKOUT / "docs/tutorial.md").read_text()
COMMANDS = re.findall(r"^(?:print_markers|detect_markers|marker_disambig) .*", PAGE, re.MULTILINE)
TRUTH = filming.hung()


def run(line, command, folder):
    name, *arguments = shlex.split(line)
    program = [command] if name == "marker_disambig" else [sys.executable, CHECKOUT / "detector" / name]
    subprocess.run([*program, *arguments], cwd=folder, check=True)


@pytest.fixture(scope="module")
def room(command, tmp_path_factory):
    """The user's folder after step 4."""
    folder = tmp_path_factory.mktemp("tutorial")
    printing, detecting, mapping, _ = COMMANDS
    run(printing, command, folder)
    filming.Studio(folder / "markers.pdf").film(folder / "walk.mp4")
    run(detecting, command, folder)
    run(mapping, command, folder)
    return folder


def assert_within_a_centimetre(result):
    with (result / "markers.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(int(row["id"]), row["component"], row["status"]) for row in rows] == [
        (id, "0", "resolved") for id in TRUTH
    ]
    found = {int(row["id"]): poses.from_row(row) for row in rows}
    metres, degrees = np.max(list(poses.errors(TRUTH, found).values()), axis=0)
    pairs = itertools.combinations(TRUTH, 2)
    across = max(abs(poses.error(found[a], found[b])[0] - poses.error(TRUTH[a], TRUTH[b])[0]) for a, b in pairs)
    print(f"worst marker: {1000 * metres:.1f} mm, {degrees:.2f}°; worst distance between two: {1000 * across:.1f} mm")
    assert max(metres, across) < 0.01
    assert degrees < 1


def test_the_map_is_within_a_centimetre_and_the_report_calls_it_ready(room):
    assert_within_a_centimetre(room / "result")
    assert "The map is ready to use" in (room / "result/report.html").read_text()


def test_the_camera_is_found(room):
    matrix = yaml.safe_load((room / "result/calibration_0.yaml").read_text())["camera_matrix"]["data"]
    assert np.reshape(matrix, (3, 3)) == pytest.approx(filming.MATRIX, abs=0.01 * filming.MATRIX[0, 0])


def test_a_tape_measure_mends_a_wrong_size(command, room, tmp_path):
    (tmp_path / "detections.csv").write_bytes((room / "detections.csv").read_bytes())
    (tmp_path / "distances.csv").write_text(re.search(r"```csv\n(.*?)```", PAGE, re.DOTALL)[1])
    assert "--size 0.16 " in COMMANDS[-1]
    run(COMMANDS[-1].replace("--size 0.16 ", "--size 0.162 "), command, tmp_path)
    assert_within_a_centimetre(tmp_path / "result")
