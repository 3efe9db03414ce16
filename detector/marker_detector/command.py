"""`detect_markers`: photos, videos or a bag of images in; a detections CSV or a bag of detections out."""

from __future__ import annotations

import argparse
import shlex
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from . import output, table
from .codes import add_dictionary_option
from .detector import Detector
from .files import InputError, Source, bag_files, one_after_another, open_files
from .search import Search, warn

if TYPE_CHECKING:
    from .bag_reader import Bag

_EXAMPLES = """examples:
  detect_markers walk.mp4 second_walk.mp4 --out detections.csv
  detect_markers photos/ --dictionary 4x4_50 --out detections.csv
  marker_disambig map detections.csv --size 0.16 --out result

  detect_markers bag_of_images --out detections_bag
  marker_disambig map detections_bag --size 0.16 --out result
"""


def main() -> int:
    """Runs the command and gives its exit status."""
    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    arguments = _parser().parse_intermixed_args()
    try:
        detector = Detector(arguments.dictionary)
        _check_inputs(arguments.input, arguments.images)
        to_bag = arguments.out and arguments.out.suffix.lower() != ".csv" and any(map(bag_files, arguments.input))
        with ExitStack() as stack:
            flags = (_write_bag if to_bag else _write_csv)(arguments, detector, stack)
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    if arguments.out:
        words = ["marker_disambig", "map", str(arguments.out), *flags, "--size", "METRES", "--out", "result"]
        print(f"Next, with the side of a black square: {shlex.join(words)}", file=sys.stderr)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="detect_markers",
        description="Find ArUco markers or AprilTags in photos, videos or a bag, for `marker_disambig map`.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("input", type=Path, nargs="+", help="videos, photos or folders of either; or a bag of images")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help="the CSV to write (default: standard output); for a bag, the folder of a new bag that keeps its "
        "CameraInfo and TF, unless the name ends in .csv",
    )
    add_dictionary_option(parser)
    parser.add_argument(
        "--images",
        action="append",
        default=[],
        metavar="TOPIC",
        help="a bag's topic of images, once for each camera (default: the only camera's)",
    )
    parser.add_argument(
        "--upright",
        action="store_true",
        help="turn each photo or video as a viewer shows it, for a calibration made on such images "
        "(default: as the sensor took it, however the camera was held)",
    )
    return parser


def _check_inputs(paths: list[Path], image_topics: list[str]) -> None:
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
    if image_topics and not any(map(bag_files, paths)):
        raise InputError("--images names a topic, and no input is a bag")


def _write_csv(arguments: argparse.Namespace, detector: Detector, stack: ExitStack) -> list[str]:
    """Gives the flags that the mapper will need."""
    sources = [source for path in arguments.input for source in _open(path, arguments, stack)]
    places = [source.path.resolve() for source in sources]
    if twice := [place for index, place in enumerate(places) if place in places[:index]]:
        raise InputError(f"{twice[0]} is given twice")
    if arguments.out:
        output.check_file(arguments.out, "CSV", places)
    with Search(detector, sum(source.count for source in sources)) as search:
        text = table.as_csv((frame, search.detect(frame)) for frame in one_after_another(sources))
    search.insist_on_markers(" or ".join(map(str, arguments.input)))
    output.write_file(text, arguments.out)
    search.summarise(one_camera=True)
    return []


def _open(path: Path, arguments: argparse.Namespace, stack: ExitStack) -> list[Source]:
    if not bag_files(path):
        return open_files(path, upright=arguments.upright, warn=warn)
    bag = _open_bag(path, arguments.images, stack)
    if len(bag.images) > 1:
        raise InputError("a CSV holds one camera's detections: for several, give --out a folder, to get a bag")
    if bag.companions:
        warn(f"a CSV cannot hold the CameraInfo and TF of {path}: to keep them, give --out a folder, to get a bag")
    return [bag.as_source()]


def _write_bag(arguments: argparse.Namespace, detector: Detector, stack: ExitStack) -> list[str]:
    """Gives the flags that the mapper will need."""
    if len(arguments.input) > 1:
        raise InputError(
            "a bag is written from one bag: run this once for each and join them with `marker_disambig map --extend`, "
            "or end --out in .csv"
        )
    bag = _open_bag(arguments.input[0], arguments.images, stack)
    from . import bag_writer

    bag_writer.check_folder(arguments.out, bag.path)
    with bag_writer.replacing(arguments.out, bag, detector.family) as new, Search(detector, bag.image_count) as search:
        for record in bag.read([*bag.images, *bag.companions]):
            if record.frame is None:
                new.copy(record)
            else:
                new.answer(record, record.frame.image.shape, search.detect(record.frame))
        search.insist_on_markers(f"{' or '.join(topic.name for topic in bag.images)} of {bag.path}")
    search.summarise(one_camera=len(bag.images) == 1)
    return bag_writer.mapping_flags(bag)


def _open_bag(path: Path, image_topics: list[str], stack: ExitStack) -> Bag:
    # No system packages rosbags, so a ROS workspace may lack it, and everything else works without.
    try:
        from .bag_reader import Bag
    except ImportError as error:
        raise InputError(f"reading a bag needs the Python package rosbags ({error}): pip install rosbags") from error
    return Bag(path, image_topics, stack, warn)
