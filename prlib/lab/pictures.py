"""Whether a picture has changed, or differs only as one machine's rounding does from another's."""

import re
import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

LEVELS = 1  # of 255, in any one pixel: what rounding the other way can do
POINTS = 1e-4  # in a PDF, whose paths are written with six decimals
NUMBER = re.compile(rb"-?\d+(?:\.\d+)?")


def changed(files: Iterable[Path], folder: Path) -> list[Path]:
    """All files but the pictures that `folder` already holds."""
    return [file for file in files if not _same(file, folder / file.name)]


def _same(new: Path, old: Path) -> bool:
    try:
        if new.suffix == ".pdf":  # its pixels are those of the PNG that was saved with it
            (words, numbers), (old_words, old_numbers) = _drawing(new), _drawing(old)
            alike = words == old_words and np.allclose(numbers, old_numbers, 0, POINTS)
            return alike and _same(new.with_suffix(".png"), old.with_suffix(".png"))
        with Image.open(new) as one, Image.open(old) as other:
            pairs = zip(ImageSequence.Iterator(one), ImageSequence.Iterator(other), strict=True)
            return all(_same_frame(*pair) for pair in pairs)
    except (OSError, ValueError, SyntaxError, zlib.error):  # missing, damaged or not a picture
        return False


def _same_frame(one: Image.Image, other: Image.Image) -> bool:
    a, b = (np.asarray(frame.convert("RGBA"), np.int16) for frame in (one, other))
    return one.info == other.info and a.shape == b.shape and np.abs(a - b).max() <= LEVELS


def _drawing(pdf: Path) -> tuple[list[bytes], list[float]]:
    """A PDF's lines, lettering and fonts, unpacked, since each zlib packs them in its own way."""
    if not (whole := pdf.read_bytes()).endswith(b"%%EOF\n"):
        raise ValueError(f"{pdf} is cut short")
    objects = (part.partition(b"\nstream\n") for part in whole.split(b"\nendobj\n"))
    streams = (data for head, _, data in objects if data and b"/Subtype /Image" not in head)
    text = b"".join(map(zlib.decompress, streams))
    return NUMBER.split(text), [float(number) for number in NUMBER.findall(text)]
