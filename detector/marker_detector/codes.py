"""The dictionaries of markers: their names, and each marker's picture."""

from __future__ import annotations

import argparse
import re
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

DEFAULT_DICTIONARY = "tag36h11"
# The tags of Kalibr's AprilGrid: tag36h11 within a border of two cells.
KALIBR = "kalibr"

# The module's classes changed in OpenCV 4.7, and the type stubs describe only the newer ones.
aruco: Any = cv2.aruco


def dictionaries() -> dict[str, int]:
    """OpenCV's number for each dictionary that it has, by our name for it."""
    known = {_canonical(name): getattr(aruco, name) for name in dir(aruco) if name.startswith("DICT_")}
    return {**known, KALIBR: known["tag36h11"]}


def add_dictionary_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dictionary",
        default=DEFAULT_DICTIONARY,
        metavar="NAME",
        help=f"one of {', '.join(dictionaries())} (default: %(default)s)",
    )


def _canonical(name: str) -> str:
    """The one spelling of `DICT_APRILTAG_36h11`, `36h11` and `tag36h11`, or of `DICT_4X4_50` and `4x4_50`."""
    name = name.strip().lower().removeprefix("dict_")
    return re.sub(r"^(apriltag_|tag)?(?=\d+h\d+$)", "tag", name)


class Dictionary:
    """A set of codes, and the width of the black border around each."""

    def __init__(self, name: str) -> None:
        self.name = _canonical(name)
        known = dictionaries()
        if self.name not in known:
            raise ValueError(f"unknown dictionary {name!r}: OpenCV {cv2.__version__} has {', '.join(known)}")
        self.family, self.border = ("tag36h11", 2) if self.name == KALIBR else (self.name, 1)
        self.codes = aruco.getPredefinedDictionary(known[self.name])
        self.count = len(self.codes.bytesList)
        # Along one side of the black square.
        self.cells = int(self.codes.markerSize) + 2 * self.border
        # OpenCV holds every AprilTag upside down, compared with the official pictures.
        self.upside_down_in_opencv = self.family.startswith("tag")

    def white_cells(self, number: int) -> NDArray[np.bool_]:
        """The black square of one marker, upright, row by row from the top."""
        draw = getattr(aruco, "generateImageMarker", None) or aruco.drawMarker
        cells = np.asarray(draw(self.codes, number, self.cells, borderBits=self.border) > 0, np.bool_)
        return np.rot90(cells, 2) if self.upside_down_in_opencv else cells
