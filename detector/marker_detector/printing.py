"""`print_markers`: ids and a size in, a PDF out."""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path

from . import output, sheets
from .codes import Dictionary, add_dictionary_option

_EXAMPLES = """examples:
  print_markers --ids 0-11 --size 0.16 --out markers.pdf
  print_markers --ids 3,20-24 --size 0.23 --paper a3 --dictionary 5x5_100 --out markers.pdf
"""


def main() -> int:
    """Runs the command and gives its exit status."""
    arguments = _parser().parse_args()
    try:
        dictionary, paper = Dictionary(arguments.dictionary), sheets.Paper.named(arguments.paper)
        ids = _ids(arguments.ids, dictionary)
        output.check_file(arguments.out, "PDF")
        side = round(arguments.size * 1000, 6)
        output.write_file(sheets.pdf(dictionary, ids, side, paper), arguments.out)
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    print(
        f"{arguments.out}: {len(ids)} {paper.name} page{'s' * (len(ids) > 1)} of {dictionary.name} markers. "
        f"Print at 100%, on one side, and check that a black square measures {side:g} mm both ways.",
        file=sys.stderr,
    )
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="print_markers",
        description="Write a PDF of AprilTags or ArUco markers at true size, one a page.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--ids", required=True, help="ids and ranges, such as 0-11 or 3,20-24")
    parser.add_argument("--size", required=True, type=float, metavar="METRES", help="the side of the black square")
    parser.add_argument("--out", required=True, type=Path, metavar="FILE", help="the PDF to write")
    add_dictionary_option(parser)
    parser.add_argument(
        "--paper",
        default="a4",
        metavar="NAME",
        help=f"one of {', '.join(sheets.PAPERS)}, or WIDTHxHEIGHT in millimetres (default: %(default)s)",
    )
    return parser


def _ids(text: str, dictionary: Dictionary) -> list[int]:
    """Each id once, since two copies of a marker would confuse the map."""
    ids: list[int] = []
    for part in text.split(","):
        if not (ends := re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)):
            raise ValueError(f"--ids: {part!r} is not an id or a range such as 0-11")
        first, last = int(ends[1]), int(ends[2] or ends[1])
        if first > last:
            raise ValueError(f"--ids: the range {first}-{last} runs backwards")
        if last >= dictionary.count:
            raise ValueError(f"--ids: {dictionary.name} has the ids 0 to {dictionary.count - 1}, and no {last}")
        ids += range(first, last + 1)
    return list(dict.fromkeys(ids))
