"""Makes the pictures in docs/images: scripts/ros-env python scripts/pictures.py BOARDS

BOARDS is a folder with test_24 of github.com/berndpfrommer/tagslam_test (Bernd Pfrommer, Apache-2.0) as detections.csv,
camera.yaml and markers.yaml, and TagSLAM's own map of it as reference_markers.csv.
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray
from playwright.sync_api import sync_playwright

from harness import poses
from harness.poses import Pose

CHECKOUT = Path(__file__).resolve().parents[1]
IMAGES = CHECKOUT / "docs/images"
COMMAND = os.environ.get("MARKER_DISAMBIG", "marker_disambig")
TITLES = {"lowest-error": "Picking each detection's lower error", "full": "marker_disambig"}
FLIPPED_DEGREES = 20
CAPTION = [
    f"Real boards on a floor, with a tick out of each marker's face. Red: over {FLIPPED_DEGREES}° off.",
    "Grey: the reference, TagSLAM's map given the boards' layouts. Data: Bernd Pfrommer (Apache-2.0).",
]
PANEL, MARGIN, HEADING = 480, 22, 80
INK, REFERENCE, RIGHT, FLIPPED = "#18212b", "#c9d0d8", "#0b8467", "#c8234f"
# The view's right and down in the reference's frame: across the boards, and from 27 degrees above.
VIEW = np.array([[0.6, 0.8, 0], [0.36, -0.27, -0.89]])
SQUARE = 0.025 * np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]])
TICK = np.array([[0, 0, 0], [0, 0, 0.16]])
REPORT_SCENE = "corridor --outliers 0.02 --printed-twice"
RESIDUALS_SCENE = "wall --noise 0.3 --focal-error 0.04 --distortion-error -0.09 --readout 0.02 --edge-bias 0.3"

Points = NDArray[np.float64]


def run_map(data: Path, method: str, out: Path) -> Path:
    inputs: list[str | Path] = [
        data / "detections.csv",
        "--camera",
        data / "camera.yaml",
        "--markers",
        data / "markers.yaml",
    ]
    subprocess.run([COMMAND, "map", *inputs, "--method", method, "--out", out], check=True)
    return out


def read_markers(path: Path) -> dict[int, Pose]:
    """The markers of the main component."""
    with open(path, newline="") as file:
        rows = [row for row in csv.DictReader(file) if row.get("component", "0") == "0"]
    return {int(row["id"]): poses.from_row(row) for row in rows if row.get("status") != "tentative"}


def laid_on(reference: dict[int, Pose], found: dict[int, Pose]) -> dict[int, Pose]:
    """The found markers that the reference has, after the rigid motion that fits them best."""
    common = {id: pose for id, pose in found.items() if id in reference}
    world_from_map = poses.alignment(reference, common)
    return {id: world_from_map @ pose for id, pose in common.items()}


def text(x: float, y: float, words: str, style: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" fill="{INK}" {style}>{words}</text>'


def path(lines: list[Points], style: str) -> str:
    moves = "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in line) for line in lines)
    return f'<path d="{moves}" stroke-linejoin="round" {style}/>'


def seen(pose: Pose, points: Points) -> Points:
    """Where points of a marker's frame lie in the view, in metres to the right and down."""
    return np.array((points @ pose[:3, :3].T + pose[:3, 3]) @ VIEW.T)


def comparison(reference: dict[int, Pose], maps: dict[str, dict[int, Pose]]) -> str:
    """An SVG with the maps side by side, each over the reference, at one scale."""
    points = np.concatenate([seen(pose, TICK) for found in [reference, *maps.values()] for pose in found.values()])
    scale = (PANEL - 2 * MARGIN) / np.ptp(points[:, 0])
    bottom = HEADING + scale * np.ptp(points[:, 1]) + MARGIN
    shapes = [path([np.array([[PANEL, MARGIN], [PANEL, bottom]])], 'stroke="#dde3e9"')]
    for panel, (method, found) in enumerate(maps.items()):
        left = panel * PANEL + MARGIN
        origin = np.array([left, HEADING]) - scale * points.min(axis=0)
        errors = {id: poses.error(reference[id], pose) for id, pose in found.items()}
        flipped = {id: pose for id, pose in found.items() if errors[id][1] > FLIPPED_DEGREES}
        right = {id: pose for id, pose in found.items() if id not in flipped}
        layers = [(reference, REFERENCE, [SQUARE]), (right, RIGHT, [SQUARE, TICK]), (flipped, FLIPPED, [SQUARE, TICK])]
        for markers, colour, parts in layers:
            lines = [origin + scale * seen(pose, part) for pose in markers.values() for part in parts]
            shapes.append(path(lines, f'stroke="{colour}" stroke-width="0.7" fill="{colour}"'))
        mean = 100 * np.mean([metres for metres, _ in errors.values()])
        shapes.append(text(left, 34, TITLES[method], 'font-size="17" font-weight="600"'))
        shapes.append(
            text(
                left,
                56,
                f"{len(flipped)} of {len(found)} markers flipped, {mean:.0f} cm off on average",
                'font-size="14"',
            )
        )
    shapes += [text(MARGIN, bottom + 18 * row, words, 'font-size="12"') for row, words in enumerate(CAPTION, 1)]
    size = f'viewBox="0 0 {len(maps) * PANEL} {bottom + 52:.0f}"'
    paper = '<rect width="100%" height="100%" fill="#fff"/>'
    return "\n".join(
        [f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif">', paper, *shapes, "</svg>\n"]
    )


def screenshot(report: Path, picture: Path, first: str, last: str, dropped_bits: int) -> None:
    """The report from the top of one of its parts to the end of another."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu", "--disable-lcd-text"]
        )
        page = browser.new_page(viewport={"width": 1100, "height": 640}, offline=True)
        page.goto(report.as_uri())
        top = page.locator(first).evaluate("part => part.getBoundingClientRect().top") - 12
        bottom = page.locator(last).evaluate("part => part.getBoundingClientRect().bottom") + 12
        png = page.screenshot(full_page=True, clip={"x": 0, "y": top, "width": 1100, "height": bottom - top})
    # Fewer shades make a file half the size that looks the same, unless it has shaded areas.
    pixels = cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_COLOR)
    cv2.imwrite(str(picture), np.asarray(pixels, np.uint8) | (2**dropped_bits - 1), [cv2.IMWRITE_PNG_COMPRESSION, 9])


def report_pictures(scratch: Path) -> None:
    for words, name, parts in [
        (REPORT_SCENE, "report.png", ("h1", "#map", 3)),
        (RESIDUALS_SCENE, "residuals.png", ("#sensor", "#sensor", 0)),
    ]:
        scene = scratch / words.split()[0]
        subprocess.run([COMMAND, "simulate", *words.split(), "--out", scene], check=True)
        screenshot(run_map(scene, "full", scene / "result") / "report.html", IMAGES / name, *parts)


def main(data: Path) -> None:
    IMAGES.mkdir(exist_ok=True)
    reference = read_markers(data / "reference_markers.csv")
    with tempfile.TemporaryDirectory() as scratch:
        results = {method: run_map(data, method, Path(scratch) / method) for method in TITLES}
        maps = {method: laid_on(reference, read_markers(out / "markers.csv")) for method, out in results.items()}
        (IMAGES / "comparison.svg").write_text(comparison(reference, maps), encoding="utf-8")
        report_pictures(Path(scratch))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
