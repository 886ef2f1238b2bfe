"""TIFF, which tifffile reads with the codecs of imagecodecs, PNG and JPEG."""

import io
import struct
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from prlib.plumbing import checks
from prlib.problem import Array
from prmeasured.formats import encodings
from prmeasured.formats.detectors import below_cutoff
from prmeasured.formats.source import Picture, Request, Source, all_at_once, stacked
from prmeasured.pixels import Pixels, Why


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

    def frame(channel: int | None, i: int) -> Source:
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
            last = partial(np.moveaxis, source=key.axes.index("S"), destination=-1)
            return all_at_once(name, shape, lambda: _plane(request, last(load()), channel))
        source = all_at_once(name, whole.shape, load)
        # ImageJ's colours only display its values, and no others are meant.
        return below_cutoff(source if imagej else _as_seen(request, key, source), key.description)

    def plane(channel: int | None) -> Source:
        frames = partial(frame, channel)
        return stacked(name, len(pages), frames) if len(pages) > 1 else frames(0)

    first: Any = series.keyframe
    tags = first.tags
    encoding = encodings.declared(tags.valueof("InterColorProfile"), tags.valueof("ExifTag", {}))
    white = 2**first.bitspersample - 1 if first.dtype.kind == "u" else 1
    picture = Picture(white, encoding, lossy=first.compression in (6, 7))  # old and new JPEG
    rgb = _has_channels(first, tiff.is_shaped) and first.samplesperpixel > 2
    source = _pictured(request, plane, picture, rgb)
    return _calibrated(source, imagej) if request.counts and "cf" in imagej else source


def _as_seen(request: Request, page: Any, source: Source) -> Source:
    """The colours that a palette gives the values, and in a drawing, which end of them is white."""
    if page.photometric.name == "PALETTE":
        colours = page.colormap.T
        if page.bitspersample <= 8 and colours.max() > 255:  # a palette always has 16 bits
            colours = (colours >> 8).astype(np.uint8)
        return source.convert(lambda index: _plane(request, colours[index.astype(int)]).values)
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
    from PIL.PngImagePlugin import PngImageFile

    content = request.path.read_bytes()
    if not imagecodecs.png_check(content):
        raise OSError("it is not a PNG")
    if b"\0\0\0\x08acTL" in content.partition(b"IDAT")[0]:
        raise ValueError(f"{request.name}: it is an animation; save its frames in a folder")
    columns, rows, bits, kind = struct.unpack_from(">IIBB", content, 16)
    image = cache(lambda: imagecodecs.png_decode(content))  # Pillow would cut colours to 8 bits

    def plane(i: int | None) -> Source:
        return all_at_once(request.name, (rows, columns), lambda: _plane(request, image(), i))

    info = PngImageFile(io.BytesIO(content)).info
    # In the order of precedence that the format's specification gives.
    encoding = encodings.declared(info.get("icc_profile"), {})
    if not encoding and "srgb" in info:
        encoding = encodings.srgb("as the file says")
    if not encoding and info.get("gamma"):
        encoding = encodings.power(1 / info["gamma"], "as the file says")
    encoding = encoding or encodings.declared(None, _exif(info))
    picture = Picture(65535 if bits == 16 else 255, encoding)
    return _pictured(request, plane, picture, rgb=kind in (2, 6))


def _jpeg(request: Request) -> Source:
    from PIL import ImageOps
    from PIL.JpegImagePlugin import JpegImageFile

    file = request.stack.enter_context(JpegImageFile(request.path))
    if file.mode not in ("L", "RGB"):
        raise ValueError(f"{request.name}: it is in {file.mode}, for print; save it in RGB")
    checks.fits_in_memory(request.name, file.size[::-1])
    encoding = encodings.declared(file.info.get("icc_profile"), _exif(file.info))
    image = np.asarray(ImageOps.exif_transpose(file))  # upright, like a mask that is drawn on it
    if not request.counts:  # compression leaves no black quite black
        image = image > image.max() / 2

    def plane(i: int | None) -> Source:
        return all_at_once(request.name, image.shape[:2], lambda: _plane(request, image, i))

    picture = Picture(255, encoding or encodings.srgb("as is usual for JPEG"), lossy=True)
    return _pictured(request, plane, picture, rgb=image.ndim == 3)


def _exif(info: dict[Any, Any]) -> dict[str, Any]:
    from PIL import ExifTags, Image

    exif = Image.Exif()
    exif.load(info.get("exif", b""))
    return {ExifTags.TAGS.get(k, ""): v for k, v in exif.get_ifd(ExifTags.IFD.Exif).items()}


def _pictured(
    request: Request, plane: Callable[[int | None], Source], picture: Picture, rgb: bool
) -> Source:
    """`plane(i)` is channel i of the picture, and `plane(None)` the picture as one that is grey."""
    if not request.counts:
        return plane(None)
    source = plane(0 if rgb else None)
    source.picture = picture._replace(channel=plane) if rgb else picture
    return source


def _plane(request: Request, image: Array, channel: int | None = None) -> Pixels:
    """One value a pixel, from grey or red, green and blue, each with or without opacity."""
    image = np.atleast_3d(image) if image.ndim == 2 else image
    colours, opacity = np.split(image, [1 if image.shape[-1] < 3 else 3], axis=-1)
    visible: Any = opacity.all(axis=-1)
    if not request.counts:  # a drawing, in any colour
        return Pixels.of(colours.max(axis=-1) * visible)
    if channel is None and np.ptp(colours[visible], axis=-1).any():
        raise ValueError(
            f"{request.name}: its colours come from a palette, which does not give the counts; "
            "save it in grey, or give the detector's own file"
        )
    return Pixels.of(colours[..., channel or 0]).without(~visible, Why.GAP)


READERS = {".tif": _tiff, ".tiff": _tiff, ".png": _png, ".jpg": _jpeg, ".jpeg": _jpeg}
