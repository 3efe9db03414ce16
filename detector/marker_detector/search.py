"""One run of the detector over many frames: its progress, and what there is to say at its end."""

from __future__ import annotations

import io
import itertools
import sys
from collections import Counter

from tqdm import tqdm

from .codes import KALIBR
from .detector import Detection, Detector, Grey, likely_dictionary, suggestion
from .files import Frame, InputError, some

# Other dictionaries are tried on these frames when no marker is found: few, yet spread over a video's first minute.
_SAMPLED_FRAMES = (0, 1, 2, 10, 100, 1000)
_SECONDS_BETWEEN_LOG_LINES = 2.0


def warn(message: str) -> None:
    tqdm.write(f"warning: {message}", file=sys.stderr)


class Search:
    """Detects in frame after frame. Use it in a `with` statement, which ends the display of progress."""

    def __init__(self, detector: Detector, expected_frames: int) -> None:
        self._detector = detector
        self._sightings: Counter[int] = Counter()
        self._too_wide: Counter[int] = Counter()
        self._frames = self._frames_with_markers = 0
        self._names_by_size: dict[str, list[str]] = {}
        self._samples: list[Grey] = []
        on_terminal = sys.stderr.isatty()
        self._progress = tqdm(
            total=expected_frames or None,
            unit=" frames",
            leave=False,
            file=sys.stderr if on_terminal else _LogLines(),
            ncols=None if on_terminal else 0,
            mininterval=0.2 if on_terminal else _SECONDS_BETWEEN_LOG_LINES,
            miniters=1,
        )

    def __enter__(self) -> Search:
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.close()

    def detect(self, frame: Frame) -> list[Detection]:
        detections, too_wide = self._detector.search(frame.image)
        self._sightings.update(each.id for each in detections)
        self._too_wide.update(too_wide)
        self._frames_with_markers += bool(detections)
        self._names_by_size.setdefault(f"{frame.image.shape[1]}x{frame.image.shape[0]}", []).append(frame.name)
        if self._frames in _SAMPLED_FRAMES and not self._sightings:
            self._samples.append(frame.image)
        self._frames += 1
        self._progress.set_postfix_str(f"{len(self._sightings)} markers so far", refresh=False)
        self._progress.update()
        return detections

    def insist_on_markers(self, source: str) -> None:
        """Says why, if none was found."""
        if self._sightings:
            return
        if not self._frames:
            raise InputError(f"{source} has no image that can be read")
        nothing = f"no {self._detector.dictionary.name} marker in {source}"
        if other := likely_dictionary(self._samples):
            raise InputError(f"{nothing}, but {suggestion(other, '--dictionary ')}")
        cause = self._wide_borders() or "markers must be sharp, 25 pixels wide or more, and unmirrored"
        raise InputError(f"{nothing}: {cause}")

    def summarise(self, *, one_camera: bool) -> None:
        (usual, _), *others = sorted(self._names_by_size.items(), key=lambda item: -len(item[1]))
        for size, names in others if one_camera else []:
            warn(f"one calibration cannot fit both {usual} and {size}, the size of {some(names)}")
        if wide_borders := self._wide_borders():
            warn(wide_borders)
        print(
            f"{self._sightings.total()} detections of {len(self._sightings)} markers in {self._frames_with_markers} of "
            f"{self._frames} frames of {' and '.join(self._names_by_size)} pixels",
            file=sys.stderr,
        )

    def _wide_borders(self) -> str | None:
        """One poor view of a sound marker is not worth a word."""
        ids = sorted(number for number, count in self._too_wide.items() if count > self._sightings[number])
        if not ids or self._detector.dictionary.name == KALIBR:
            return None
        remedy = f": for a Kalibr grid, try --dictionary {KALIBR}" if self._detector.family == "tag36h11" else ""
        return f"left out the ids {some(ids)}, whose black border is wider than one cell{remedy}"


class _LogLines(io.TextIOBase):
    """Standard error where that is a file or a pipe: each state of the display gets a line, but for the empty first."""

    def __init__(self) -> None:
        self._states = itertools.count()

    def write(self, text: str) -> int:
        if text.strip() and next(self._states):
            print(text.strip(), file=sys.stderr, flush=True)
        return len(text)
