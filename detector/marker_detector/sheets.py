"""Pages with one marker each, at true size. Lengths are in millimetres, from the bottom left of the page."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import FILL_NON_ZERO, Canvas

from .codes import Dictionary

# From the narrowest to the widest.
PAPERS = {
    "a4": (210.0, 297.0),
    "letter": (215.9, 279.4),
    "legal": (215.9, 355.6),
    "tabloid": (279.4, 431.8),
    "a3": (297.0, 420.0),
    "a2": (420.0, 594.0),
    "a1": (594.0, 841.0),
    "a0": (841.0, 1189.0),
}
# The blank paper on each side of the black square, as a share of its side: one cell of tag36h11.
_QUIET_ZONE = 1 / 8
# Above and below the quiet zone, for the words and the ruler, and a margin that printers cannot reach.
_BAND = 32.0
_RULER = 150
_NARROWEST_PAPER = _RULER + 30
# PDF's own limit is 200 inches.
_LONGEST_PAPER = 5080
_SMALLEST_SIDE = 5.0


@dataclass(frozen=True)
class Paper:
    name: str
    width: float
    height: float

    @staticmethod
    def named(name: str) -> Paper:
        """One of `PAPERS`, or WIDTHxHEIGHT in millimetres."""
        if name.lower() in PAPERS:
            return Paper(name.capitalize(), *PAPERS[name.lower()])
        if not (sides := re.fullmatch(r"(\d+\.?\d*)x(\d+\.?\d*)", name.lower())):
            raise ValueError(f"unknown paper {name!r}: give one of {', '.join(PAPERS)}, or millimetres as in 610x900")
        if not all(_NARROWEST_PAPER <= float(side) <= _LONGEST_PAPER for side in sides.groups()):
            raise ValueError(f"paper {name}: each side must be from {_NARROWEST_PAPER} to {_LONGEST_PAPER} millimetres")
        return Paper(f"{name} mm", float(sides[1]), float(sides[2]))

    @property
    def largest_side(self) -> int:
        return math.floor(min(self.width, self.height - 2 * _BAND) / (1 + 2 * _QUIET_ZONE))


def pdf(dictionary: Dictionary, ids: Iterable[int], side: float, paper: Paper) -> bytes:
    """A page for each id. `side` is that of the black square."""
    _check_fit(side, paper)
    file = io.BytesIO()
    canvas = Canvas(file, pagesize=(paper.width * mm, paper.height * mm), invariant=True)
    canvas.setTitle(f"{dictionary.name} markers of {side:g} mm")
    canvas.setAuthor("")
    canvas.setSubject("")
    canvas.setCreator("print_markers")
    # Asks the viewer not to shrink the page to the printer's margins.
    canvas.setViewerPreference("PrintScaling", "None")
    for number in ids:
        canvas.scale(mm, mm)
        canvas.translate(paper.width / 2, paper.height / 2)
        _draw_marker(canvas, dictionary, number, side)
        clear = side * (0.5 + _QUIET_ZONE)
        _draw_heading(canvas, f"id {number}", f"{dictionary.name}, {side:g} mm", clear)
        _draw_ruler(canvas, side, -clear)
        canvas.showPage()
    canvas.save()
    return file.getvalue()


def _check_fit(side: float, paper: Paper) -> None:
    if not side >= _SMALLEST_SIDE:
        raise ValueError(f"--size must be at least {_SMALLEST_SIDE / 1000:g}, in metres")
    if side <= paper.largest_side:
        return
    larger = next((name for name in PAPERS if side <= Paper.named(name).largest_side), None)
    remedy = f"use --paper {larger}" if larger else "the size is in metres, and --paper also takes WIDTHxHEIGHT in mm"
    raise ValueError(
        f"a marker of {side / 1000:g} m and its white margin do not fit {paper.name} paper, which holds "
        f"{paper.largest_side / 1000:g} m at most: {remedy}"
    )


def _draw_marker(canvas: Canvas, dictionary: Dictionary, number: int, side: float) -> None:
    # All cells are one path, or a viewer would show hairlines between them.
    path, cell = canvas.beginPath(), side / dictionary.cells
    for row, column in np.argwhere(~dictionary.white_cells(number)).tolist():
        path.rect(column * cell - side / 2, side / 2 - (row + 1) * cell, cell, cell)
    canvas.drawPath(path, stroke=0, fill=1, fillMode=FILL_NON_ZERO)


def _draw_heading(canvas: Canvas, left: str, right: str, bottom: float) -> None:
    base = bottom + 6
    canvas.setFont("Helvetica-Bold", 10)
    canvas.drawString(-_RULER / 2, base, left)
    canvas.setFont("Helvetica", 4.5)
    canvas.drawRightString(_RULER / 2, base, right)
    canvas.drawString(3, base, "up")
    canvas.setLineWidth(0.6)
    canvas.lines([(0, base, 0, base + 12), (-3, base + 8, 0, base + 12), (3, base + 8, 0, base + 12)])


def _draw_ruler(canvas: Canvas, side: float, top: float) -> None:
    line = top - 4
    canvas.setLineWidth(0.15)
    canvas.setFont("Helvetica", 2.8)
    for millimetre in range(_RULER + 1):
        x = millimetre - _RULER / 2
        canvas.line(x, line, x, line - (4 if millimetre % 10 == 0 else 3 if millimetre % 5 == 0 else 1.8))
        if millimetre % 10 == 0:
            canvas.drawCentredString(x, line - 7, str(millimetre))
    canvas.setFont("Helvetica", 3.2)
    canvas.drawCentredString(
        0, line - 13, f"Print at 100%. This ruler must be {_RULER} mm long, and the black square {side:g} mm both ways."
    )
    canvas.drawCentredString(0, line - 17.5, "Keep the sheet flat, and the white around the square clear.")
