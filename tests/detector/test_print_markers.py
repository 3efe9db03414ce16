"""`print_markers`, judged by its pages as PDFium draws them."""

import cv2
import numpy as np
import pyapriltags
import pypdfium2
import pytest
from marker_detector import sheets
from marker_detector.codes import Dictionary, dictionaries
from marker_detector.detector import Detector
from rendering import print_markers

PIXELS_A_MM = 3


def pages(pdf, pixels_a_mm=PIXELS_A_MM):
    scale = pixels_a_mm * 25.4 / 72
    return [page.render(scale=scale, grayscale=True).to_numpy().squeeze().copy() for page in pypdfium2.PdfDocument(pdf)]


def upright_square(page, side):
    """The corners of a square of `side` mm in the middle of the page, clockwise from the top left."""
    return (np.array(page.shape[::-1]) - 1) / 2 + np.array(
        [[-1, -1], [1, -1], [1, 1], [-1, 1]]
    ) * side * PIXELS_A_MM / 2


@pytest.mark.parametrize("name", dictionaries())
def test_every_dictionary_is_read_back_upright_and_at_true_size(name):
    ids = [5, Dictionary(name).count - 1]
    for number, page in zip(ids, pages(sheets.pdf(Dictionary(name), ids, 160, sheets.Paper.named("a4"))), strict=True):
        (found,) = Detector(name).detect(page)
        assert found.id == number
        assert np.abs(found.corners - upright_square(page, 160)).max() < 0.3 * PIXELS_A_MM


@pytest.mark.parametrize("family", ["tag36h11", "tag25h9", "tag16h5"])
def test_apriltags_are_upright_for_the_official_library(tmp_path, family):
    print_markers("--ids", "7,0-1, 1", "--size", "0.1", "--dictionary", family, "--out", tmp_path / "markers.pdf")
    library = pyapriltags.Detector(families=family)
    for number, page in zip([7, 0, 1], pages(tmp_path / "markers.pdf"), strict=True):
        (tag,) = [tag for tag in library.detect(page) if tag.hamming == 0]
        assert tag.tag_id == number
        # It starts at the bottom left and goes anticlockwise.
        assert np.abs(tag.corners[::-1] - 0.5 - upright_square(page, 100)).max() < 1


@pytest.mark.parametrize(
    ("paper", "millimetres", "side"),
    [("A4", (210, 297), 168), ("letter", (215.9, 279.4), 172), ("a3", (297, 420), 237), ("400x264", (400, 264), 160)],
)
def test_the_largest_marker_keeps_its_quiet_zone_and_the_printer_its_margin(tmp_path, paper, millimetres, side):
    out = tmp_path / "markers.pdf"
    assert print_markers("--ids", "3", "--size", str((side + 1) / 1000), "--paper", paper, "--out", out).returncode == 1
    assert print_markers("--ids", "3", "--size", str(side / 1000), "--paper", paper, "--out", out).returncode == 0
    assert np.array(pypdfium2.PdfDocument(out)[0].get_size()) * 25.4 / 72 == pytest.approx(millimetres, abs=0.01)
    (page,) = pages(out)
    ink = np.argwhere(page < 200)
    from_centre = np.abs(ink - (np.array(page.shape) - 1) / 2) / PIXELS_A_MM
    assert (from_centre < np.array(millimetres[::-1]) / 2 - 6).all()
    assert not ((from_centre.max(axis=1) > side / 2 + 0.5) & (from_centre.max(axis=1) < side * 5 / 8)).any()


def test_a_page_says_what_it_is_and_has_a_true_ruler():
    pdf = sheets.pdf(Dictionary("5x5_100"), [42], 120, sheets.Paper.named("a4"))
    text = pypdfium2.PdfDocument(pdf)[0].get_textpage().get_text_range()
    assert all(words in text for words in ["id 42", "5x5_100, 120 mm", "up", "150 mm long"])
    (page,) = pages(pdf, 10)
    rows = (cv2.connectedComponentsWithStats(np.uint8(row[None] < 160))[3][1:, 0] for row in page[len(page) // 2 :])
    ticks = next(centres for centres in rows if len(centres) > 100)
    assert (ticks - ticks[0]) / 10 == pytest.approx(np.arange(151), abs=0.15)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--size 0.2", "holds 0.168 m at most: use --paper tabloid"),
        ("--size 160", "in metres"),
        ("--size inf", "do not fit"),
        ("--size nan", "at least"),
        ("--size 0", "at least"),
        ("--ids 580-587", "ids 0 to 586"),
        ("--ids 0-99999999999999", "ids 0 to 586"),
        ("--ids 5-2", "backwards"),
        ("--ids 1;2", "not an id"),
        ("--paper b9", "unknown paper"),
        ("--paper 10x10", "each side"),
        ("--dictionary tagStandard41h12", "unknown dictionary"),
        ("--out .", "is a folder"),
    ],
)
def test_a_refusal_names_its_cause_and_keeps_an_earlier_file(tmp_path, arguments, cause):
    earlier = tmp_path / "markers.pdf"
    earlier.write_text("kept")
    run = print_markers("--ids", "0", "--size", "0.16", "--out", earlier, *arguments.split())
    assert run.returncode == 1
    assert cause in run.stderr and "Traceback" not in run.stderr
    assert earlier.read_text() == "kept"
