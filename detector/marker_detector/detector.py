"""OpenCV's marker detector, giving corners in this project's order and pixel convention."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from .border import is_outer_edge
from .codes import KALIBR, Dictionary, aruco, dictionaries

Grey = NDArray[np.uint8]
Corners = NDArray[np.float64]

# OpenCV's line fit takes a side that runs along a row or column of pixels to lie on a pixel's edge, up to half a pixel
# off, and upright markers have such sides. So it is shown each marker as this square, whose sides have a slope of 0.4.
_SLANTED_SQUARE = np.array([[-0.3, -0.7], [0.7, -0.3], [0.3, 0.7], [-0.7, 0.3]]) / np.hypot(1, 0.4)
# The picture of that square is this many times its side, which takes in the white margin.
_PATCH_SIDES = 1.7
# Smaller markers are enlarged to this side, as the fit fails on a few pixels a cell.
_SMALLEST_PATCH_SIDE = 48
# A wide lens bends a side by the square of its length. Beyond this many pixels that costs straight lines more than
# blur costs a search at each corner.
_LONGEST_STRAIGHT_SIDE = 110
# A fitted corner further than this many code cells from the first estimate belongs to some other outline.
_LARGEST_CORRECTION = 0.75
# The half-width of the corner search, in widths of the border: any wider and the code's own edges pull at it.
_WINDOW_BORDERS = 0.5
_WINDOW_PIXELS = (2, 30)
# Before 4.9, outlines closer than this share of their perimeter were merged into the outer one. The default, 0.05,
# loses a marker to the edge of its own white margin.
_OLD_MERGE_DISTANCE = 0.02


@dataclass(frozen=True)
class Detection:
    """One marker: top-left, top-right, bottom-right and bottom-left as printed, pixel centres on whole numbers."""

    id: int
    corners: Corners


class Detector:
    """Finds the markers of one dictionary."""

    def __init__(self, dictionary: str) -> None:
        self.dictionary = Dictionary(dictionary)
        self.family = self.dictionary.family
        self._by_contours = _Pass(self.dictionary, aruco.CORNER_REFINE_NONE)
        self._by_lines = _Pass(self.dictionary, aruco.CORNER_REFINE_APRILTAG)
        self._order = [2, 3, 0, 1] if self.dictionary.upside_down_in_opencv else [0, 1, 2, 3]

    def detect(self, image: Grey) -> list[Detection]:
        """The markers in an image, in order of id. An id that is printed twice is given twice."""
        return self.search(image)[0]

    def search(self, image: Grey) -> tuple[list[Detection], list[int]]:
        """Those markers, and the ids that were read but are left out, as their border is wider than it should be."""
        kept, too_wide = [], []
        for rough in _without_inner_outlines(self._by_contours.run(image)):
            corners = self._refine(image, rough)[self._order]
            if is_outer_edge(image, corners, self.dictionary.white_cells(rough.id)):
                kept.append(Detection(rough.id, corners))
            else:
                too_wide.append(rough.id)
        return sorted(kept, key=lambda detection: (detection.id, *detection.corners[0])), too_wide

    def _refine(self, image: Grey, rough: Detection) -> Corners:
        """Sub-pixel corners: from lines fitted to the four sides where they are short, else from each corner alone."""
        sides = np.linalg.norm(rough.corners - np.roll(rough.corners, 1, axis=0), axis=1)
        cell = float(sides.min()) / self.dictionary.cells
        # On a Kalibr grid a small square touches each corner. That spoils the line fit, and suits the corner search.
        on_grid = self.dictionary.name == KALIBR and _corners_are_touched(image, rough.corners)
        for fitted in [] if on_grid else self._fit_lines(image, rough.corners):
            correction = np.linalg.norm(fitted.corners - rough.corners, axis=1).max()
            if fitted.id == rough.id and correction < 2 + _LARGEST_CORRECTION * cell:
                return fitted.corners
        window = self.dictionary.border * int(np.clip(round(_WINDOW_BORDERS * cell), *_WINDOW_PIXELS))
        corners = _search_corners(image, rough.corners, window)
        # A search that strays from its window gives its start back. A wide border has room for a larger one.
        if self.dictionary.border > 1 and (lost := (corners == rough.corners).all(axis=1)).any():
            corners[lost] = _search_corners(image, rough.corners[lost], window * 3 // 2)
        return corners

    def _fit_lines(self, image: Grey, around: Corners) -> list[Detection]:
        """OpenCV's AprilTag pass, which blur does not bias. It is too slow for whole images, so it is given a patch."""
        outline = around.astype(np.float32)
        side = max(cv2.arcLength(outline, closed=True) / 4, _SMALLEST_PATCH_SIDE)
        if side > _LONGEST_STRAIGHT_SIDE:
            return []
        width = round(_PATCH_SIDES * side)
        image_from_patch = cv2.getPerspectiveTransform((_SLANTED_SQUARE * side + width / 2).astype(np.float32), outline)
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        patch = cv2.warpPerspective(
            image, image_from_patch, (width, width), flags=flags, borderMode=cv2.BORDER_REPLICATE
        )
        # This pass puts whole numbers on the edges of pixels, not on their centres.
        return [
            Detection(found.id, cv2.perspectiveTransform(found.corners[None] - 0.5, image_from_patch)[0])
            for found in self._by_lines.run(patch)
        ]


class _Pass:
    """One way of running `detectMarkers`, on either side of OpenCV 4.7."""

    def __init__(self, dictionary: Dictionary, refinement: int) -> None:
        has_class = hasattr(aruco, "ArucoDetector")
        self._codes = dictionary.codes
        self._parameters = aruco.DetectorParameters() if has_class else aruco.DetectorParameters_create()
        self._parameters.cornerRefinementMethod = refinement
        self._parameters.markerBorderBits = dictionary.border
        if not hasattr(self._parameters, "minGroupDistance"):
            self._parameters.minMarkerDistanceRate = _OLD_MERGE_DISTANCE
        self._detector = aruco.ArucoDetector(self._codes, self._parameters) if has_class else None

    def run(self, image: NDArray[Any]) -> list[Detection]:
        if self._detector is None:
            outlines, ids, _ = aruco.detectMarkers(image, self._codes, parameters=self._parameters)
        else:
            outlines, ids, _ = self._detector.detectMarkers(image)
        if ids is None:
            return []
        pairs = zip(ids.ravel(), outlines, strict=True)
        return [Detection(int(number), outline.reshape(4, 2).astype(np.float64)) for number, outline in pairs]


def _corners_are_touched(image: Grey, corners: Corners) -> bool:
    """Whether the image just beyond the corners is more like the border than like the paper beside the sides."""
    centre = corners.mean(axis=0)

    def shade(points: Corners, scale: float) -> float:
        places = centre + scale * (points - centre)
        return float(np.median([cv2.getRectSubPix(image, (1, 1), tuple(place)) for place in places]))

    border, paper = shade(corners, 0.8), shade((corners + np.roll(corners, 1, axis=0)) / 2, 1.2)
    return shade(corners, 1.2) < (border + paper) / 2


def _search_corners(image: Grey, starts: Corners, window: int) -> Corners:
    until = (cv2.TERM_CRITERIA_COUNT + cv2.TERM_CRITERIA_EPS, 40, 0.005)
    corners = cv2.cornerSubPix(image, starts.astype(np.float32), (window, window), (-1, -1), until)
    return np.asarray(corners, dtype=np.float64).reshape(-1, 2)


def _without_inner_outlines(found: list[Detection]) -> list[Detection]:
    """Thresholding can trace one marker more than once; the outermost trace is its edge."""
    kept: list[Detection] = []
    for inner in sorted(found, key=lambda detection: -cv2.contourArea(detection.corners.astype(np.float32))):
        centre = tuple(inner.corners.mean(axis=0))
        same_id = (outer.corners.astype(np.float32) for outer in kept if outer.id == inner.id)
        if not any(cv2.pointPolygonTest(outline, centre, False) > 0 for outline in same_id):
            kept.append(inner)
    return kept


def likely_dictionary(images: Iterable[Grey]) -> str | None:
    """The dictionary that finds the most markers in these images, for users who chose the wrong one."""
    # The smaller ArUco dictionaries are the first 50, 100 and 250 markers of the largest.
    detectors = [Detector(name) for name in dictionaries() if not name.endswith(("_50", "_100", "_250"))]
    counts = dict.fromkeys((detector.dictionary.name for detector in detectors), 0)
    for image in images:
        for detector in detectors:
            counts[detector.dictionary.name] += len(detector.detect(image))
    best = max(counts, key=lambda name: counts[name])
    return best if counts[best] else None


def suggestion(dictionary: str, option: str) -> str:
    """Advice to choose that dictionary, where `option` is what comes before its name."""
    which = "tags with a border of two cells, as on a Kalibr grid" if dictionary == KALIBR else "others"
    return f"there are {which}: try {option}{dictionary}"
