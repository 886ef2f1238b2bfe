"""Finding the reader for a file. A new format needs a function here and a row in `READERS`."""

import os
import re
import warnings
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from fnmatch import fnmatch
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy

from prlib import checks
from prlib.files import PathLike
from prlib.measured import hdf5, text
from prlib.measured.source import (
    Box,
    Request,
    Source,
    all_at_once,
    blaming,
    in_memory,
    named_arrays,
    some,
    stacked,
)
from prlib.problem import Array


def open_source(location: PathLike, role: str, stack: ExitStack) -> Source:
    """Open FILE or FILE::NAME as the "data", "mask" or "support". `stack` closes it again."""
    name, key = os.fspath(location), None
    if "::" in name and not Path(name).exists():
        name, _, key = name.rpartition("::")
    path = Path(name).expanduser()
    if not name or not path.exists():
        raise ValueError(f"{name}: there is no such file or folder; check the name")
    reader = _folder if path.is_dir() else READERS.get(_extension(path))
    if reader is None:
        raise ValueError(f"{name}: the format is unknown; use one of {' '.join(READERS)}")
    if key is not None and reader not in (_folder, _npz, _mat, hdf5.read):
        raise ValueError(f"{name}: this format holds a single array; leave out ::{key}")
    with blaming(name):
        source = reader(Request(name, path, role, key, stack))
    source.files.append(path)
    return source


def _extension(path: Path) -> str:
    name = path.name.lower()
    return ".edf" if name.endswith(".edf.gz") else Path(name).suffix


def _npy_shape(file: IO[bytes]) -> checks.Shape | None:
    """The shape in the header, or None for anything but numbers."""
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape if dtype.kind in "biufc" else None


def _npy(request: Request) -> Source:
    with request.path.open("rb") as file:
        shape = _npy_shape(file)
    if shape is None:
        raise ValueError(
            f"{request.name}: it holds text or Python objects, which are never unpickled; "
            "save a plain array of numbers"
        )
    return Source(request.name, shape, lambda box: np.load(request.path, mmap_mode="r")[box])


def _npz(request: Request) -> Source:
    archive = request.stack.enter_context(zipfile.ZipFile(request.path))
    shapes = {}
    for member in archive.namelist():
        with archive.open(member) as file:
            if member.endswith(".npy") and (shape := _npy_shape(file)) is not None:
                shapes[member.removesuffix(".npy")] = shape

    def load(key: str) -> Array:
        with archive.open(f"{key}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return named_arrays(
        request, shapes, lambda key: all_at_once(request.name, shapes[key], lambda: load(key))
    )


def _mat(request: Request) -> Source:
    import h5py

    if h5py.is_hdf5(request.path):  # version 7.3
        return hdf5.read(request)
    path = str(request.path)
    shapes = {
        key: shape
        for key, shape, kind in scipy.io.whosmat(path)
        if kind not in ("char", "cell", "struct", "object", "function", "opaque")
    }

    def load(key: str) -> Array:
        values = scipy.io.loadmat(path, variable_names=[key])[key]
        return values.toarray() if scipy.sparse.issparse(values) else values

    return named_arrays(
        request, shapes, lambda key: all_at_once(request.name, shapes[key], lambda: load(key))
    )


def _mrc(request: Request) -> Source:
    import mrcfile

    # Many programs leave out the format's signature, which only permissive reading forgives.
    with (
        warnings.catch_warnings(action="ignore"),
        mrcfile.open(request.path, header_only=True, permissive=True) as file,
    ):
        shape = mrcfile.utils.data_shape_from_header(file.header)

    def fetch(box: Box) -> Array:
        with (
            warnings.catch_warnings(action="ignore"),
            mrcfile.mmap(request.path, permissive=True) as file,
        ):
            if file.data is None:
                raise OSError("the values do not match the header")
            return np.array(file.data[box])

    return Source(request.name, shape, fetch)


def _detector_image(request: Request) -> Source:
    import fabio

    name, path = request.name, str(request.path)
    if _extension(request.path) == ".cbf":
        # fabio unpacks a CBF image as it opens it, so look at the claimed size first.
        with request.path.open("rb") as file:
            sides = re.findall(rb"X-Binary-Size-\w+-Dimension:\s*(\d+)", file.read(2**16))
        checks.fits_in_memory(name, tuple(map(int, sides)))
    image = request.stack.enter_context(fabio.open(path))

    def frame(i: int) -> Source:
        one = image.get_frame(i) if image.nframes > 1 else image

        def load() -> Array:
            if getattr(image, "incomplete_file", False):  # fabio would fill it up with zeros
                raise OSError("it ends early")
            return one.data

        return all_at_once(name, one.shape, load)

    return stacked(name, image.nframes, frame) if image.nframes > 1 else frame(0)


def _tiff(request: Request) -> Source:
    import tifffile

    name, tiff = request.name, request.stack.enter_context(tifffile.TiffFile(request.path))
    series = tiff.series[0]
    if len(series.axes.replace("S", "")) > 3:
        raise ValueError(f"{name}: it has shape {series.shape}; give a 2D or 3D array")
    every: Any = tiff.pages
    pages = [i for i, page in enumerate(every) if not page.keyframe.is_reduced]
    # Where the chain of pages breaks off, tifffile goes on with those that it has.
    tiff.filehandle.seek(every.next_page_offset)
    unfinished = any(tiff.filehandle.read(tiff.tiff.offsetsize))
    if unfinished or (tiff.imagej_metadata or {}).get("images", 1) > max(
        len(pages), series.size // series.keyframe.size
    ):
        raise OSError("it ends early")

    def frame(i: int) -> Source:
        page = every[pages[i]]
        key = page.keyframe
        if key.compression not in tifffile.TIFF.DECOMPRESSORS:  # such as LZW, which Pillow has
            return _picture(request, pages[i])
        if key.photometric == tifffile.PHOTOMETRIC.RGB and key.axes == "YXS":
            return all_at_once(name, key.shape[:2], lambda: _grey(request, page.asarray()))
        whole = series if len(pages) == 1 else page  # ImageJ may put a stack behind one page
        return all_at_once(name, whole.shape, whole.asarray)

    return stacked(name, len(pages), frame) if len(pages) > 1 else frame(0)


def _picture(request: Request, page: int = 0) -> Source:
    from PIL import Image, PngImagePlugin

    # `Image.open` has a size limit of its own, whose message would not name the remedy.
    png = _extension(request.path) == ".png"
    opener: Any = PngImagePlugin.PngImageFile if png else Image.open

    def load() -> Array:
        with opener(request.path) as image:
            image.seek(page)
            plain = image.mode != "P" and len(image.getbands()) == 1
            return np.array(image) if plain else _grey(request, np.array(image.convert("RGBA")))

    with opener(request.path) as image:
        image.seek(page)
        return all_at_once(request.name, image.size[::-1], load)


def _grey(request: Request, pixels: Array) -> Array:
    colours = pixels[..., :3]
    if request.role != "data":  # drawn by hand: anything visible and not black counts
        return np.logical_and(colours.any(axis=-1), pixels[..., 3:].all(axis=-1))
    if np.ptp(colours, axis=-1).any():
        raise ValueError(
            f"{request.name}: it is in colour, which does not give the counts; "
            "save it in grey, or give the detector's own file"
        )
    return colours[..., 0]


def _text(request: Request) -> Source:
    limit = 16 * checks.pixel_limit() // 10  # as Python strings, text takes 80 times its size
    if request.path.stat().st_size > limit:
        raise ValueError(
            f"{request.name}: it is too large, as the limit for text is {limit:,} bytes; "
            "save it as .npy and use --crop"
        )
    values, notes = text.grid(request.name, request.path.read_bytes())
    source = in_memory(request.name, values)
    source.notes += notes
    return source


def _folder(request: Request) -> Source:
    """The one numbered series of files in a folder. FOLDER::PATTERN narrows the choice."""
    name = request.name
    series: dict[str, list[Path]] = {}
    for path in sorted(request.path.iterdir()):
        reader, hidden = READERS.get(_extension(path)), path.name.startswith(".")
        if reader and not hidden and _numbers(path) and fnmatch(path.name, request.key or "*"):
            family = re.sub(r"\d+", "*", path.stem) + path.suffix
            series.setdefault(family.lower().replace(".tiff", ".tif"), []).append(path)
    # Beside a scan, a single numbered file is its log or its dark frame.
    series = {family: paths for family, paths in series.items() if len(paths) > 1} or series
    if not series:
        raise ValueError(f"{name}: it holds no numbered frames; name them as in frame_1.tif")
    if len(series) > 1:
        patterns = [
            re.sub(r"\d+", "*", paths[0].stem) + paths[0].suffix for paths in series.values()
        ]
        raise ValueError(
            f"{name}: it holds several series ({some(patterns)}); "
            f"pick one, as in '{name}::{patterns[0]}'"
        )
    paths = sorted(*series.values(), key=_numbers)

    def frame(i: int) -> Source:
        with ExitStack() as stack:  # a long scan would use up the open files
            source = open_source(paths[i], request.role, stack)
            return in_memory(source.name, source.read())

    source = stacked(name, len(paths), frame)
    source.files += paths
    source.notes.append(f"{len(paths)} frames, from {paths[0].name} to {paths[-1].name}.")
    if len(np.unique(np.diff([_numbers(path) for path in paths], axis=0), axis=0)) > 1:
        warnings.warn(
            f"{name}: the frames are not numbered evenly, so some may be absent or from another "
            "scan; they are taken as evenly spaced",
            stacklevel=2,
        )
    return source


def _numbers(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", path.stem)]


READERS: dict[str, Callable[[Request], Source]] = {
    ".npy": _npy,
    ".npz": _npz,
    **dict.fromkeys([".cxi", ".h5", ".hdf5", ".hdf", ".nxs", ".nx"], hdf5.read),
    **dict.fromkeys([".tif", ".tiff"], _tiff),
    **dict.fromkeys([".edf", ".cbf"], _detector_image),
    **dict.fromkeys([".mrc", ".mrcs", ".map"], _mrc),
    ".mat": _mat,
    ".png": _picture,
    **dict.fromkeys([".csv", ".tsv", ".txt", ".dat", ".asc"], _text),
}
