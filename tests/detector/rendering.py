"""Images of markers at known poses, and the checks of a map against those poses."""

import csv
import subprocess
import sys
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from marker_detector.codes import Dictionary

from harness import poses

DETECTOR = Path(__file__).parents[2] / "detector"
WIDTH, HEIGHT, FOCAL = 960, 720, 800.0
CENTRE = np.array([(WIDTH - 1) / 2, (HEIGHT - 1) / 2])
SIZE = 0.16
SQUARE = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) * SIZE / 2
# Each pixel is the mean of this many samples squared.
SAMPLES = 6

CAMERA_YAML = f"""image_width: {WIDTH}
image_height: {HEIGHT}
camera_matrix: {{rows: 3, cols: 3, data: [{FOCAL}, 0, {CENTRE[0]}, 0, {FOCAL}, {CENTRE[1]}, 0, 0, 1]}}
distortion_model: plumb_bob
distortion_coefficients: {{rows: 1, cols: 5, data: [0, 0, 0, 0, 0]}}
"""


def pose(position, rotation_vector=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3] = cv2.Rodrigues(np.array(rotation_vector, float))[0]
    matrix[:3, 3] = position
    return matrix


# Markers on a wall and on panels that stand out from it, some upright and some turned.
MAP_FROM_MARKER = {
    1: pose([-0.45, 0.25, 0]),
    4: pose([0, 0.28, 0], [0, 0, np.pi / 2]),
    7: pose([0.45, 0.22, 0.1], [0, -0.5, 0]),
    12: pose([-0.42, -0.22, 0.1], [0.2, 0.45, 0.3]),
    20: pose([0, -0.2, 0], [0, 0, np.pi]),
    29: pose([0.44, -0.25, 0.05], [-0.4, 0, -0.6]),
}


def walk(count):
    """`map_from_camera` along an arc before the markers."""
    turns = np.linspace(-0.5, 0.5, count)
    return [pose([0, 0, 0], [0.2 * np.cos(6 * turn), turn, 0]) @ pose([0, 0, 1.6], [np.pi, 0, 0]) for turn in turns]


def project(camera_from_marker):
    points = SQUARE @ camera_from_marker[:3, :3].T + camera_from_marker[:3, 3]
    return points[:, :2] / points[:, 2:] * FOCAL + CENTRE


def bitmap(family, number):
    """The marker upright, one pixel a cell, in a white margin of one cell."""
    # test_apriltags_agree_with_the_official_library vouches for which way is up.
    return np.pad(Dictionary(family).white_cells(number), 1, constant_values=True) * np.uint8(255)


def draw(family, markers, *, shape=(HEIGHT, WIDTH), blur=0.7, noise=2.0, seed=0):
    """A grey image of `(id, corners)` pairs, through a lens that blurs and a sensor with noise."""
    image = np.full(shape, 150, np.float32)
    for number, corners in markers:
        cells = bitmap(family, number) * np.float32(0.75) + 25
        reach = 0.3 * np.ptp(corners, axis=0).max()
        low = np.maximum(corners.min(axis=0) - reach, 0).astype(int)
        high = np.minimum(corners.max(axis=0) + reach, shape[::-1]).astype(int)
        patch = image[low[1] : high[1], low[0] : high[0]]
        fine = np.repeat(np.repeat(patch, SAMPLES, axis=0), SAMPLES, axis=1)
        near, far = 0.5, len(cells) - 1.5
        outline = np.float32([[near, near], [far, near], [far, far], [near, far]])
        warp = cv2.getPerspectiveTransform(outline, np.float32((corners - low + 0.5) * SAMPLES - 0.5))
        cv2.warpPerspective(cells, warp, fine.shape[::-1], fine, cv2.INTER_NEAREST, cv2.BORDER_TRANSPARENT)
        patch[:] = cv2.resize(fine, patch.shape[::-1], interpolation=cv2.INTER_AREA)
    image = cv2.GaussianBlur(image, (0, 0), blur) + np.random.default_rng(seed).normal(0, noise, shape)
    return np.rint(image).clip(0, 255).astype(np.uint8)


def true_corners(map_from_camera):
    return {number: project(np.linalg.inv(map_from_camera) @ marker) for number, marker in MAP_FROM_MARKER.items()}


def photograph(family, map_from_camera, seed=0):
    return draw(family, true_corners(map_from_camera).items(), seed=seed)


def run_script(name, *arguments):
    words = [sys.executable, DETECTOR / name, *arguments]
    return subprocess.run(words, capture_output=True, text=True, check=False, timeout=300)


detect_markers = partial(run_script, "detect_markers")
print_markers = partial(run_script, "print_markers")


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_matches_truth(map_from_marker):
    """Every marker within 3 mm and 0.5° of the truth, once the two frames are laid on each other by the centres."""
    assert sorted(map_from_marker) == sorted(MAP_FROM_MARKER)
    metres, degrees = np.array(list(poses.errors(MAP_FROM_MARKER, map_from_marker).values())).T
    print(f"worst marker: {1000 * metres.max():.2f} mm, {degrees.max():.2f}°")
    assert metres.max() < 0.003
    assert degrees.max() < 0.5
