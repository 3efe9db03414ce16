"""A small scene with known truth, made without any of the project's code."""

import csv
from dataclasses import dataclass

import cv2
import numpy as np
import yaml

SIZE = 0.2
WIDTH, HEIGHT = 1280, 720
K = np.array([[700.0, 0, 639.5], [0, 710, 359.5], [0, 0, 1]])
D = np.array([-0.25, 0.06, 0.001, -0.001, 0])
P = np.array([[600.0, 0, 630], [0, 620, 350], [0, 0, 1]])
SQUARE = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) * SIZE / 2
HEADER = "frame,stamp,id,x0,y0,x1,y1,x2,y2,x3,y3"


def pose(rotation_vector, position):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = cv2.Rodrigues(np.array(rotation_vector, float))[0], position
    return matrix


def pose_of_row(row):
    axis, w = np.array([float(row[f"q{name}"]) for name in "xyz"]), float(row["qw"])
    sine = max(np.linalg.norm(axis), 1e-15)
    return pose(axis / sine * 2 * np.arctan2(sine, w), [float(row[name]) for name in "xyz"])


# Eight markers on a folded wall ahead of the origin, each turned its own way.
MARKERS = {
    10 + n: pose([0, 0.3 * (n % 4 - 1.5), 0], [0.7 * (n % 4 - 1.5), 0.7 * (n // 4 - 0.5), 2 + 0.1 * (n % 3)])
    @ pose([np.pi, 0, 0], [0, 0, 0])
    @ pose([0, 0, 0.4 * n], [0, 0, 0])
    for n in range(8)
}
CAMERAS = [
    pose([0.1 * np.sin(9 * t), -0.3 * t + 0.25 * np.sin(11 * t), 0.1 * t], [t, 0.2 * np.cos(5 * t), 0.1])
    for t in np.linspace(-1, 1, 30)
]


@dataclass
class View:
    stamp_ns: int
    corners: dict


def views(rectified=False, markers=MARKERS):
    """What each camera pose shows, with 0.1 px of noise, in the project's own corner convention."""
    random, found = np.random.default_rng(1), []
    for index, world_from_camera in enumerate(CAMERAS):
        corners = {}
        for marker_id, world_from_marker in markers.items():
            relative = np.linalg.inv(world_from_camera) @ world_from_marker
            points = SQUARE @ relative[:3, :3].T + relative[:3, 3]
            pixels = cv2.projectPoints(points, np.zeros(3), np.zeros(3), *((P, 0 * D) if rectified else (K, D)))[0][
                :, 0
            ]
            if (np.abs(points[:, :2]) < points[:, 2:]).all() and ((pixels > 0) & (pixels < [WIDTH, HEIGHT])).all():
                corners[marker_id] = (pixels + random.normal(0, 0.1, (4, 2))).round(3)
        found.append(View(100 * 10**9 + index * 10**8, corners))
    return found


def csv_text(views):
    rows = [
        ",".join(map(str, [frame, view.stamp_ns / 1e9, marker_id, *corners.flat]))
        for frame, view in enumerate(views)
        for marker_id, corners in view.corners.items()
    ]
    return "\n".join([HEADER, *rows, ""])


def camera_yaml(**changes):
    def matrix(values):
        return {"rows": len(values), "cols": len(values[0]), "data": np.ravel(values).tolist()}

    fields = {
        "image_width": WIDTH,
        "image_height": HEIGHT,
        "camera_matrix": matrix(K),
        "distortion_model": "plumb_bob",
        "distortion_coefficients": matrix([D]),
        "projection_matrix": matrix(np.c_[P, np.zeros(3)]),
    }
    return yaml.safe_dump(fields | changes)


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def marker_poses(folder):
    return {int(row["id"]): pose_of_row(row) for row in rows(folder / "markers.csv")}


def difference(found, expected):
    """The largest difference between two maps' poses, each taken relative to its own first marker."""
    assert sorted(found) == sorted(expected)
    first = min(found)
    return max(
        np.abs(np.linalg.inv(found[first]) @ found[key] - np.linalg.inv(expected[first]) @ expected[key]).max()
        for key in found
    )
