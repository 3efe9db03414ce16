"""A flat board of many markers, filmed from above so that all of them are in every image."""

from pathlib import Path

import numpy as np
import yaml

FRAMES = 200
WIDTH, FOCAL, NOISE_PX = 4000, 3000.0, 0.3
# A marker's side over the spacing.
FILL = 0.75


def write(side: int, folder: Path) -> Path:
    """A scene of `side` by `side` markers on a board one metre wide."""
    random, size, centre = np.random.default_rng(side), FILL / side, (WIDTH - 1) / 2
    grid = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side - 0.5
    outlines = grid[:, None] + np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]]) * size / 2
    corners = np.pad(outlines, ((0, 0), (0, 0), (0, 1)))
    lines = ["frame,stamp,id,x0,y0,x1,y1,x2,y2,x3,y3"]
    for frame in range(FRAMES):
        time = frame / 20
        eye = np.array([0.7 * np.cos(0.7 * time), 0.7 * np.sin(time), 1.5 + 0.2 * np.sin(0.4 * time)])
        forward = -eye / np.linalg.norm(eye)
        right = np.cross(forward, [0.0, 1.0, 0.0])
        right /= np.linalg.norm(right)
        seen = (corners - eye) @ np.array([right, np.cross(forward, right), forward]).T
        pixels = FOCAL * seen[..., :2] / seen[..., 2:] + centre + random.normal(0, NOISE_PX, outlines.shape)
        for marker, outline in enumerate(pixels):
            lines.append(f"{frame},{time},{marker}," + ",".join(f"{value:.2f}" for value in outline.flat))
    camera = {
        "image_width": WIDTH,
        "image_height": WIDTH,
        "camera_matrix": {"rows": 3, "cols": 3, "data": [FOCAL, 0, centre, 0, FOCAL, centre, 0, 0, 1]},
        "distortion_model": "plumb_bob",
        "distortion_coefficients": {"rows": 1, "cols": 5, "data": [0] * 5},
    }
    folder.mkdir()
    (folder / "detections.csv").write_text("\n".join(lines) + "\n")
    (folder / "camera.yaml").write_text(yaml.safe_dump(camera))
    (folder / "markers.yaml").write_text(yaml.safe_dump({"default_size": size}))
    return folder
