"""Makes the pictures of docs/tutorial.md from its test's room: scripts/ros-env python scripts/tutorial_pictures.py"""

import importlib
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import pypdfium2
from pictures import CHECKOUT, COMMAND, IMAGES, INK, REFERENCE, RIGHT, path, screenshot, text

sys.path += [str(CHECKOUT / "tests/tutorial"), str(CHECKOUT / "detector")]
filming: Any = importlib.import_module("filming")
Detector: Any = importlib.import_module("marker_detector.detector").Detector

HEIGHT = 450
FRAME_SECONDS = 3.2
GREEN = (103, 132, 11)
PIXELS_A_METRE, MARGIN = 80, 36


def sheet_and_frame(pdf: Path, frame: Any) -> Any:
    """A page, beside a frame of the video with its detections."""
    page = pypdfium2.PdfDocument(pdf)[7].render(scale=2).to_numpy()[..., :3]
    drawn = cv2.cvtColor(frame, cv2.COLOR_GRAY2BGR)
    for found in Detector("tag36h11").detect(frame):
        cv2.polylines(drawn, [np.rint(found.corners).astype(np.int32)], True, GREEN, 3, cv2.LINE_AA)
        x, y = np.rint(found.corners[1]).astype(int).tolist()
        cv2.putText(drawn, str(found.id), (x + 16, y + 24), cv2.FONT_HERSHEY_SIMPLEX, 1.1, (0, 0, 0), 2, cv2.LINE_AA)
    scales = [(part, HEIGHT / len(part)) for part in (page, drawn)]
    parts = [cv2.resize(part, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) for part, scale in scales]
    return np.pad(np.hstack(parts), ((1, 1), (1, 1), (0, 0)), constant_values=160)


def plan() -> str:
    """An SVG of the room from above."""

    def place(point: Any) -> Any:
        return MARGIN + PIXELS_A_METRE * np.array([point[0], filming.ROOM[1] - point[1]])

    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * filming.ROOM[:2]
    shapes = [
        path([np.array([place(corner) for corner in corners])], f'stroke="{REFERENCE}" stroke-width="4" fill="none"')
    ]
    for number, pose in filming.hung().items():
        ends = np.array([place(pose[:3, 3] + 0.105 * side * pose[:3, 0]) for side in (-1, 1)])
        x, y = place(pose[:3, 3] - 0.22 * pose[:3, 2])
        shapes += [
            path([ends], f'stroke="{INK}" stroke-width="7"'),
            text(x, y + 5, str(number), 'text-anchor="middle"'),
        ]
    walk = [filming.camera_at(time) for time in np.linspace(0, filming.SECONDS, 97)]
    shapes.append(path([np.array([place(at) for _, at in walk])], f'stroke="{INK}" stroke-dasharray="5 4" fill="none"'))
    for axes, at in walk[:-1:8]:
        arrow = [(0, 0), (0, 0.45), (-0.06, 0.33), (0, 0.45), (0.06, 0.33)]
        points = np.array([place(at + axes @ [right, 0, ahead]) for right, ahead in arrow])
        shapes.append(path([points], f'stroke="{RIGHT}" stroke-width="2" fill="none"'))
        shapes.append(f'<circle cx="{points[0, 0]:.1f}" cy="{points[0, 1]:.1f}" r="4" fill="{RIGHT}"/>')
    width, height = 2 * MARGIN + PIXELS_A_METRE * filming.ROOM[:2]
    shapes.append(
        text(
            width / 2,
            height + 12,
            "Walk once round and turn twice. Arrows: where the camera looks",
            'text-anchor="middle"',
        )
    )
    size = f'width="{width:.0f}" viewBox="0 0 {width:.0f} {height + 28:.0f}"'
    start = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="14">'
    return "\n".join([start, '<rect width="100%" height="100%" fill="#fff"/>', *shapes, "</svg>\n"])


def main(folder: Path) -> None:
    def run(program: str | Path, arguments: str) -> None:
        subprocess.run([program, *arguments.split()], cwd=folder, check=True)

    run(CHECKOUT / "detector/print_markers", "--ids 0-11 --size 0.16 --out markers.pdf")
    studio = filming.Studio(folder / "markers.pdf")
    studio.film(folder / "walk.mp4")
    run(CHECKOUT / "detector/detect_markers", "walk.mp4 --out detections.csv")
    run(COMMAND, "map detections.csv --size 0.16 --out result")
    # The walls' noise would make the file ten times as large.
    studio.noise[:] = 0
    picture = sheet_and_frame(folder / "markers.pdf", studio.frame(FRAME_SECONDS))
    cv2.imwrite(str(IMAGES / "tutorial_sheet.png"), picture, [cv2.IMWRITE_PNG_COMPRESSION, 9])
    (IMAGES / "tutorial_walk.svg").write_text(plan(), encoding="utf-8")
    screenshot(folder / "result/report.html", IMAGES / "tutorial_report.png", "h1", "#map", 3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
