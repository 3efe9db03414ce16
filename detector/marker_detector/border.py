"""Whether four corners are the outside of a marker's black border.

OpenCV reads a code from any outline that is about right. Where the border is wider than the dictionary's, as on a
Kalibr grid, it finds such an outline within the border, and a map made from that would have the wrong scale.
"""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

# The marker is looked at square on, with this many samples along a cell, and one more cell on every side.
_SAMPLES = 8
# The image must brighten by this share of the marker's contrast, this many cells or pixels outside the outline.
# On the edge itself it has brightened by half, and a margin that was trimmed close still shows.
_EDGE_CONTRAST = 0.3
_EDGE_CELLS = 0.25
_EDGE_PIXELS = 1.0
# Near the outside of a wider border there is an edge, but the code is smaller than expected: about this much.
_SHRUNKEN_CODE = 0.85


def is_outer_edge(image: NDArray[np.uint8], corners: NDArray[np.float64], white_cells: NDArray[np.bool_]) -> bool:
    """`corners` run clockwise from the top left of `white_cells`, the marker's black square."""
    side, outline = len(white_cells) * _SAMPLES, corners.astype(np.float32)
    square = np.array([[0, 0], [side, 0], [side, side], [0, side]], np.float32) + (_SAMPLES - 0.5)
    patch = cv2.warpPerspective(
        image,
        cv2.getPerspectiveTransform(square.astype(np.float32), outline),
        (side + 2 * _SAMPLES,) * 2,
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    within = patch[_SAMPLES:-_SAMPLES, _SAMPLES:-_SAMPLES]
    pixel = 4 * side / cv2.arcLength(outline, closed=True)
    reach = min(round(max(_EDGE_CELLS * _SAMPLES, _EDGE_PIXELS * pixel)), _SAMPLES)
    beyond = [np.rot90(patch, turn)[_SAMPLES - reach : _SAMPLES, _SAMPLES:-_SAMPLES].max(axis=0) for turn in range(4)]
    black, white = np.percentile(within, [20, 95])
    has_edge = np.median(beyond) - black > _EDGE_CONTRAST * (white - black)
    return bool(has_edge and _likeness(within, white_cells, 1) > _likeness(within, white_cells, _SHRUNKEN_CODE))


def _likeness(within: NDArray[Any], white_cells: NDArray[np.bool_], scale: float) -> float:
    """The correlation of a marker's image with its code, drawn at this scale about the centre."""
    cells = len(white_cells)
    from_centre = (np.arange(len(within)) + 0.5) / _SAMPLES - cells / 2
    index = np.clip(from_centre / scale + cells / 2, 0, cells - 1).astype(int)
    drawn = white_cells[np.ix_(index, index)].astype(np.uint8)
    return float(cv2.matchTemplate(within, drawn, cv2.TM_CCOEFF_NORMED)[0, 0])
