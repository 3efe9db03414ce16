"""Kalibr's AprilGrid: tag36h11 in a border of two cells, with a small black square at every corner."""

import cv2
import numpy as np
import pytest
from marker_detector.codes import Dictionary
from marker_detector.detector import Detector, likely_dictionary
from rendering import detect_markers, draw, read_rows

TAG, GAP, SAMPLES = 10, 3, 12


def grid(side, blur):
    """An image of 3 by 3 tags, each `side` pixels wide, and their corners by id."""
    cells, corners, pitch = np.ones((54, 54), np.float32), {}, TAG + GAP
    for row, column in np.ndindex(4, 4):
        x, y = 2 * GAP + pitch * column, 2 * GAP + pitch * row
        cells[y - GAP : y, x - GAP : x] = 0
        if max(row, column) < 3:
            cells[y : y + TAG, x : x + TAG] = np.pad(Dictionary("tag36h11").white_cells(3 * row + column), 1)
            corners[3 * row + column] = np.array([[0, 0], [TAG, 0], [TAG, TAG], [0, TAG]]) + [x, y]
    width = 7 * side
    image_from_cells = cv2.getRotationMatrix2D((27, 27), 11, side / TAG) + [0, 0, width / 2 - 27]
    # Drawn at twice the size. Both matrices count from the edge of the first pixel, and OpenCV from its centre.
    fine = 2 * image_from_cells / [SAMPLES, SAMPLES, 1]
    fine[:, 2] += fine[:, :2] @ [0.5, 0.5] - 0.5
    image = cv2.warpAffine(cells.repeat(SAMPLES, 0).repeat(SAMPLES, 1), fine, (2 * width,) * 2, borderValue=1)
    image = cv2.GaussianBlur(cv2.resize(image, (width, width), interpolation=cv2.INTER_AREA), (0, 0), blur)
    image = 30 + 190 * image + np.random.default_rng(0).normal(0, 2, image.shape)
    return image.astype(np.uint8), {
        id: np.c_[four, np.ones(4)] @ image_from_cells.T - 0.5 for id, four in corners.items()
    }


@pytest.mark.parametrize(("side", "blur"), [(35, 0.5), (50, 0.8), (70, 0.4), (100, 1.6), (150, 0.8)])
def test_a_grid_gives_its_outer_corners_or_none(side, blur):
    image, truth = grid(side, blur)
    found = Detector("kalibr").detect(image)
    assert len(found) >= 8
    assert max(np.abs(each.corners - truth[each.id]).max() for each in found) < 0.25
    assert Detector("tag36h11").detect(image) == []
    assert likely_dictionary([image]) == "kalibr"


def test_the_command_names_the_border_and_then_reads_the_grid(tmp_path):
    cv2.imwrite(str(tmp_path / "grid.png"), grid(100, 0.8)[0])
    refused = detect_markers(tmp_path / "grid.png")
    assert refused.returncode == 1
    assert "border of two cells" in refused.stderr and "--dictionary kalibr" in refused.stderr
    assert len(detect_markers(tmp_path / "grid.png", "--dictionary", "kalibr").stdout.splitlines()) == 10


def test_a_grid_among_ordinary_markers_is_left_out_with_a_warning(tmp_path):
    image = grid(100, 0.8)[0]
    marker = draw("tag36h11", [(4, np.array([[40, 40], [140, 42], [138, 142], [38, 140]]))], shape=(len(image), 200))
    cv2.imwrite(str(tmp_path / "both.png"), np.hstack([marker, image]))
    run = detect_markers(tmp_path / "both.png", "--out", tmp_path / "out.csv")
    assert [(row["id"], round(float(row["x0"]))) for row in read_rows(tmp_path / "out.csv")] == [("4", 40)]
    assert "border is wider" in run.stderr


def test_a_marker_with_its_margin_trimmed_on_a_dark_wall_is_kept():
    marker = Dictionary("tag36h11").white_cells(3).repeat(20, 0).repeat(20, 1) * np.uint8(200) + 25
    image = np.pad(np.pad(marker, 5, constant_values=225), 40, constant_values=25)
    assert [each.id for each in Detector("tag36h11").detect(cv2.GaussianBlur(image, (0, 0), 1))] == [3]
