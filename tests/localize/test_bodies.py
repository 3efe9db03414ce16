"""A cart that is declared as a body, through `map` and `localize`."""

import csv
import subprocess

import numpy as np
import pytest

from harness import poses

FOCAL, CENTRE, SIZE = 900.0, np.array([639.5, 359.5]), 0.16
CAMERA = """image_width: 1280
image_height: 720
camera_matrix: {rows: 3, cols: 3, data: [900, 0, 639.5, 0, 900, 359.5, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [0, 0, 0, 0, 0]}
"""
FRAMES = 40


def turned(x, y, z, angle):
    """A pose that is turned about the y axis."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, 0, sin, x], [0, 1, 0, y], [-sin, 0, cos, z], [0, 0, 0, 1]])


# The world is marker 0's frame.
WALL = {0: np.eye(4), 1: turned(-0.6, 0.3, 0.1, 0.6), 2: turned(0.6, 0.25, 0.1, -0.6)}
CART = {101: np.eye(4), 100: turned(0.25, 0, -0.05, 0.7)}


def cart(frame):
    return turned(0.015 * frame - 0.4, -0.25, 0.4, 0.3 * np.sin(frame / 5) - 0.3)


def camera(frame):
    return turned(0, 0, 0, 0.015 * frame - 0.3) @ turned(0, 0, 1.9, 0) @ np.diag([1, -1, -1, 1])


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def run(command, tmp_path_factory):
    """Runs the command on the recording, and returns its output and its folder of results."""
    folder, random = tmp_path_factory.mktemp("cart"), np.random.default_rng(0)
    square = np.array([[-1, 1, 0, 0], [1, 1, 0, 0], [1, -1, 0, 0], [-1, -1, 0, 0]]) * SIZE / 2 + [0, 0, 0, 1]
    lines = ["frame,stamp,id,x0,y0,x1,y1,x2,y2,x3,y3"]
    for frame in range(FRAMES):
        for number, pose in (WALL | {number: cart(frame) @ pose for number, pose in CART.items()}).items():
            points = square @ (np.linalg.inv(camera(frame)) @ pose).T
            pixels = FOCAL * points[:, :2] / points[:, 2:3] + CENTRE + random.normal(0, 0.2, (4, 2))
            lines.append(",".join(map(str, [frame, 100 + frame / 10, number, *pixels.flat])))
    (folder / "detections.csv").write_text("\n".join(lines))
    (folder / "camera.yaml").write_text(CAMERA)
    (folder / "markers.yaml").write_text(f"default_size: {SIZE}\nbodies: {{cart: [101, 100]}}")
    (folder / "survey.csv").write_text("id,x,y,z,qx,qy,qz,qw\n0,0,0,0,0,0,0,1\n1,-0.2,0.6,0.1,0,0.29552,0,0.955336")

    def run(verb, words, out):
        line = [command, verb, "detections.csv", "--camera", "camera.yaml", *words.split(), "--out", out]
        return subprocess.run(line, cwd=folder, capture_output=True, text=True), folder / out

    return run


def test_the_cart_is_posed_by_map_and_then_by_localize_from_the_saved_shape(run):
    mapped = run("map", "--markers markers.yaml --anchor 0", "mapped")
    for process, out in (mapped, run("localize", "--map mapped/map.yaml", "drive")):
        assert f"Body cart: posed in {FRAMES} frames, by 2 of its 2 markers" in process.stdout, process.stderr
        markers = {int(row["id"]): row for row in rows(out / "markers.csv")}
        assert [(row["component"], row["body"]) for row in markers.values()] == [("0", "")] * 3 + [("1", "cart")] * 2
        assert poses.from_row(markers[100]) == pytest.approx(CART[100], abs=0.01)
        table = rows(out / "bodies.csv")
        assert [(row["frame"], row["body"]) for row in table] == [(str(frame), "cart") for frame in range(FRAMES)]
        for frame, row in enumerate(table):
            assert poses.from_row(row) == pytest.approx(cart(frame), abs=0.03)
    assert "Components: 1\n" in mapped[0].stdout


def test_an_earlier_runs_poses_do_not_stay_behind(run):
    assert rows(run("map", "--markers markers.yaml", "twice")[1] / "bodies.csv")
    assert not rows(run("map", f"--size {SIZE} --ignore 100-101", "twice")[1] / "bodies.csv")


def test_a_rough_survey_is_named_as_the_cause_and_serves_with_its_uncertainty(run):
    words = f"--map survey.csv --size {SIZE} --calibrate off"
    strict, _ = run("localize", words, "strict")
    assert f"No pose in {FRAMES}: the markers in view do not fit the map together" in strict.stdout
    assert "states no uncertainty" in strict.stdout
    assert len(rows(run("localize", f"{words} --map-sigma 0.3 1", "lenient")[1] / "localization.csv")) == FRAMES
    refused, _ = run("localize", f"{words} --map-sigma -1 1", "refused")
    assert refused.returncode != 0 and "--map-sigma takes" in refused.stderr
