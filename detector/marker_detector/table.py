"""The detections CSV."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable

from .detector import Detection
from .files import Frame

_CORNER_COLUMNS = [f"{axis}{corner}" for corner in range(4) for axis in "xy"]
_COLUMNS = ["frame", "stamp", "id", *_CORNER_COLUMNS, "image_width", "image_height"]


def as_csv(findings: Iterable[tuple[Frame, list[Detection]]]) -> bytes:
    """A row for each detection. There is a `stamp` column if any of them has a stamp."""
    rows = [_row(frame, detection) for frame, detections in findings for detection in detections]
    stamped = any(row[1] for row in rows)
    text = io.StringIO()
    # With this line ending the writer also quotes names that hold a carriage return.
    csv.writer(text, lineterminator="\r\n").writerows(
        row if stamped else row[:1] + row[2:] for row in [_COLUMNS, *rows]
    )
    return text.getvalue().encode()


def _row(frame: Frame, detection: Detection) -> list[str]:
    stamp = "" if frame.stamp is None else f"{frame.stamp:.6f}"
    corners = (f"{coordinate:.3f}" for coordinate in detection.corners.ravel())
    return [_as_text(frame.name), stamp, str(detection.id), *corners, *map(str, frame.image.shape[::-1])]


def _as_text(name: str) -> str:
    """A file's name in UTF-8. One that a spreadsheet could run as a formula gets `./`, and so still names the file."""
    name = os.fsencode(name).decode(errors="backslashreplace")
    return name if name[0].isalnum() or name[0] == "_" else f"./{name}"
