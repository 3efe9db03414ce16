"""`detect_markers`: photos or a video in, a detections CSV out."""

from __future__ import annotations

import argparse
import csv
import io
import os
import signal
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from .detector import DEFAULT_DICTIONARY, Detector, Grey, dictionaries, likely_dictionary
from .files import Frame, InputError, read_frames

_EXAMPLES = """examples:
  detect_markers photos/ --dictionary 4x4_50 --out detections.csv
  detect_markers walk.mp4 > detections.csv
  marker_disambig map detections.csv --camera camera.yaml --size 0.16 --out map/
"""
_CORNER_COLUMNS = [f"{axis}{corner}" for corner in range(4) for axis in "xy"]
_SECONDS_BETWEEN_PROGRESS = 5.0
# Other dictionaries are tried on these frames when no marker is found: few, yet spread over a video's first minute.
_SAMPLED_FRAMES = (0, 1, 2, 10, 100, 1000)


@dataclass
class _Findings:
    rows: list[list[str]] = field(default_factory=list)
    ids: set[int] = field(default_factory=set)
    frames_with_markers: int = 0
    names_by_size: dict[str, list[str]] = field(default_factory=dict)
    samples: list[Grey] = field(default_factory=list)
    stamped: bool = False


def main() -> int:
    """Runs the command and gives its exit status."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    arguments = _parser().parse_args()
    try:
        detector = Detector(arguments.dictionary)
        if arguments.out:
            _check_output(arguments.out, arguments.input)
        findings = _detect(detector, read_frames(arguments.input, upright=arguments.upright, warn=_warn))
        if not findings.rows:
            raise InputError(_why_nothing(detector, findings, arguments.input))
        _write(_table(findings), arguments.out)
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    _summarise(findings)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="detect_markers",
        description="Find ArUco markers or AprilTags in photos or a video, for `marker_disambig map`.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("input", type=Path, help="a folder of photos, one photo, or a video")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the CSV to write (default: standard output)")
    parser.add_argument(
        "--dictionary",
        default=DEFAULT_DICTIONARY,
        metavar="NAME",
        help=f"one of {', '.join(dictionaries())} (default: %(default)s)",
    )
    parser.add_argument(
        "--upright",
        action="store_true",
        help="turn each image as a viewer shows it, for a calibration made on such images "
        "(default: as the sensor took it, however the camera was held)",
    )
    return parser


def _warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _check_output(out: Path, source: Path) -> None:
    """Refuses now what would otherwise fail, or do harm, after a long run."""
    if out.is_dir():
        raise InputError(f"--out {out} is a folder: name the CSV file to write")
    if not out.parent.is_dir():
        raise InputError(f"--out {out}: the folder {out.parent} does not exist")
    if out.resolve() == source.resolve():
        raise InputError(f"--out {out} is the input")


def _detect(detector: Detector, frames: Iterable[Frame]) -> _Findings:
    findings, reported = _Findings(), time.monotonic()
    for index, frame in enumerate(frames):
        detections = detector.detect(frame.image)
        findings.stamped = frame.stamp is not None
        start = [_as_text(frame.name), *([f"{frame.stamp:.6f}"] if findings.stamped else [])]
        findings.rows += [[*start, str(each.id), *(f"{v:.3f}" for v in each.corners.ravel())] for each in detections]
        findings.ids.update(each.id for each in detections)
        findings.frames_with_markers += bool(detections)
        findings.names_by_size.setdefault(f"{frame.image.shape[1]}x{frame.image.shape[0]}", []).append(frame.name)
        if index in _SAMPLED_FRAMES and not findings.rows:
            findings.samples.append(frame.image)
        if time.monotonic() - reported > _SECONDS_BETWEEN_PROGRESS:
            print(f"{index + 1} frames, {len(findings.ids)} markers so far", file=sys.stderr)
            reported = time.monotonic()
    return findings


def _as_text(name: str) -> str:
    """A file's name in UTF-8. One that a spreadsheet could run as a formula gets `./`, and so still names the file."""
    name = os.fsencode(name).decode(errors="backslashreplace")
    return name if name[0].isalnum() or name[0] == "_" else f"./{name}"


def _why_nothing(detector: Detector, findings: _Findings, source: Path) -> str:
    if not findings.names_by_size:
        return f"{source} has no image that can be read"
    if other := likely_dictionary(findings.samples):
        return f"no {detector.family} marker in {source}, but there are others: try --dictionary {other}"
    return f"no {detector.family} marker in {source}: markers must be sharp, 25 pixels wide or more, and unmirrored"


def _table(findings: _Findings) -> bytes:
    text = io.StringIO()
    # With this line ending the writer also quotes names that hold a carriage return.
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(["frame", *(["stamp"] if findings.stamped else []), "id", *_CORNER_COLUMNS])
    writer.writerows(findings.rows)
    return text.getvalue().encode()


def _write(table: bytes, out: Path | None) -> None:
    if out is None:
        sys.stdout.buffer.write(table)
        sys.stdout.buffer.flush()
    elif out.exists() and not out.is_file():
        out.write_bytes(table)
    else:
        # Written beside its place and then moved there, so that a full disk leaves an earlier file whole.
        out = out.resolve()
        partial = out.with_name(f".{out.name}.{os.getpid()}.partial")
        try:
            partial.write_bytes(table)
            partial.replace(out)
        finally:
            partial.unlink(missing_ok=True)


def _summarise(findings: _Findings) -> None:
    (usual, _), *others = sorted(findings.names_by_size.items(), key=lambda item: -len(item[1]))
    for size, names in others:
        _warn(f"one calibration cannot fit both {usual} and {size}, the size of {', '.join(map(repr, names))}")
    frames = sum(map(len, findings.names_by_size.values()))
    print(
        f"{len(findings.rows)} detections of {len(findings.ids)} markers in {findings.frames_with_markers} of "
        f"{frames} frames; map them with a calibration for {usual} pixels",
        file=sys.stderr,
    )
