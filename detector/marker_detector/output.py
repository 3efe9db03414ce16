"""Writes a command's result so that a failure leaves an earlier one whole."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from pathlib import Path


def check_file(out: Path, kind: str, sources: Iterable[Path] = ()) -> None:
    """Refuses now what would otherwise fail, or do harm, after a long run."""
    if out.is_dir():
        raise ValueError(f"--out {out} is a folder: name the {kind} file to write")
    check_place(out, sources)


def check_place(out: Path, sources: Iterable[Path]) -> None:
    if not out.parent.is_dir():
        raise ValueError(f"--out {out}: the folder {out.parent} does not exist")
    if any(out.resolve() == source.resolve() for source in sources):
        raise ValueError(f"--out {out} is the input")


def write_file(data: bytes, out: Path | None) -> None:
    """To standard output, where no file is named."""
    if out is None:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    elif out.exists() and not out.is_file():
        out.write_bytes(data)
    else:
        # Written beside its place and then moved there, in case the disk fills up.
        out = out.resolve()
        partial = out.with_name(f".{out.name}.{os.getpid()}.partial")
        try:
            partial.write_bytes(data)
            partial.replace(out)
        finally:
            partial.unlink(missing_ok=True)
