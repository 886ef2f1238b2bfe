"""TIFF, which tifffile reads with the codecs of imagecodecs, and PNG."""

import struct
from typing import Any

import numpy as np

from prlib.measured.findings import Finding, Weight
from prlib.measured.formats.detectors import below_cutoff
from prlib.measured.formats.source import Request, Source, all_at_once, stacked
from prlib.measured.pixels import Pixels, Why
from prlib.problem import Array


def _tiff(request: Request) -> Source:
    import tifffile

    name, tiff = request.name, request.stack.enter_context(tifffile.TiffFile(request.path))
    series, imagej = tiff.series[0], tiff.imagej_metadata or {}
    if len(series.axes.replace("S", "")) > 3:
        raise ValueError(f"{name}: it has shape {series.shape}; give a 2D or 3D array")
    every: Any = tiff.pages
    pages = [i for i, page in enumerate(every) if not page.keyframe.is_reduced]
    # Where the chain of pages breaks off, tifffile goes on with those that it has.
    tiff.filehandle.seek(every.next_page_offset)
    unfinished = any(tiff.filehandle.read(tiff.tiff.offsetsize))
    if unfinished or imagej.get("images", 1) > max(len(pages), series.size // series.keyframe.size):
        raise OSError("it ends early")

    def frame(i: int) -> Source:
        page = every[pages[i]]
        key = page.keyframe
        whole = series if len(pages) == 1 else page  # ImageJ may put a stack behind one page

        def load() -> Array:
            ends = np.add(page.dataoffsets, page.databytecounts)
            if not all(page.databytecounts) or ends.max() > tiff.filehandle.size:
                raise OSError("a part of the image is absent")  # and would be read as zeros
            return whole.asarray()

        if _has_channels(key, tiff.is_shaped):
            shape = (key.imagelength, key.imagewidth)
            axis = key.axes.index("S")
            return all_at_once(name, shape, lambda: _grey(request, np.moveaxis(load(), axis, -1)))
        source = all_at_once(name, whole.shape, load)
        # ImageJ's colours only display its values, and no others are meant.
        return below_cutoff(source if imagej else _as_seen(request, key, source), key.description)

    source = stacked(name, len(pages), frame) if len(pages) > 1 else frame(0)
    if series.keyframe.compression in (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG):
        saw = f"{name} has JPEG compression, which alters the values"
        source.notes.append(Finding(saw, weight=Weight.WARNING, check="jpeg"))
    return _calibrated(source, imagej) if request.counts and "cf" in imagej else source


def _as_seen(request: Request, page: Any, source: Source) -> Source:
    """The colours that a palette gives the values, and in a drawing, which end of them is white."""
    if page.photometric.name == "PALETTE":
        colours = page.colormap.T
        if page.bitspersample <= 8 and colours.max() > 255:  # a palette always has 16 bits
            colours = (colours >> 8).astype(np.uint8)
        return source.convert(lambda index: _grey(request, colours[index.astype(int)]).values)
    # tifffile stores an array of booleans so, and means nothing by it.
    booleans = page.bitspersample == 1 and page.software == "tifffile.py"
    drawing = not request.counts and not booleans and page.dtype.kind in "bu"
    if drawing and page.photometric.name == "MINISWHITE":
        return source.convert(lambda values: 2**page.bitspersample - 1 - values)
    return source


def _has_channels(page: Any, from_array: bool) -> bool:
    """Whether the samples of a pixel are colours or opacity. tifffile also stores frames so."""
    if page.axes == "SYX" and from_array:
        return False
    coloured = page.photometric.name in ("RGB", "YCBCR")
    return "S" in page.axes and (coloured or (page.samplesperpixel == 2 and any(page.extrasamples)))


def _calibrated(source: Source, imagej: dict[str, Any]) -> Source:
    """ImageJ keeps a function from stored values to true ones. Number 0 is c0 + c1 x."""
    if imagej["cf"] != 0:
        raise ValueError(
            f"{source.name}: its ImageJ calibration is not a straight line; "
            "convert it to 32-bit in ImageJ, which applies it"
        )
    if (imagej["c0"], imagej["c1"]) == (-32768, 1):  # which is how it stores signed values
        return source.convert(lambda values: (values.astype(np.int32) - 32768).astype(np.int16))
    return source.calibrate("ImageJ", imagej["c0"], imagej["c1"])


def _png(request: Request) -> Source:
    import imagecodecs

    content = request.path.read_bytes()
    if not imagecodecs.png_check(content):
        raise OSError("it is not a PNG")
    if b"\0\0\0\x08acTL" in content.partition(b"IDAT")[0]:
        raise ValueError(f"{request.name}: it is an animation; save its frames in a folder")
    columns, rows = struct.unpack_from(">II", content, 16)

    def load() -> Array | Pixels:
        image = imagecodecs.png_decode(content)
        return image if image.ndim == 2 else _grey(request, image)

    return all_at_once(request.name, (rows, columns), load)


def _grey(request: Request, image: Array) -> Pixels:
    """One value a pixel, from grey or red, green and blue, each with or without opacity."""
    colours, opacity = np.split(image, [1 if image.shape[-1] < 3 else 3], axis=-1)
    visible: Any = opacity.all(axis=-1)
    if not request.counts:  # a drawing, in any colour
        return Pixels.of(colours.max(axis=-1) * visible)
    if np.ptp(colours[visible], axis=-1).any():
        raise ValueError(
            f"{request.name}: it is in colour, which does not give the counts; "
            "save it in grey, or give the detector's own file"
        )
    return Pixels.of(colours[..., 0]).without(~visible, Why.GAP)


READERS = {".tif": _tiff, ".tiff": _tiff, ".png": _png}
