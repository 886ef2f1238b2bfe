"""NumPy's .npy and .npz files. Nothing is unpickled."""

import zipfile
from typing import IO

import numpy as np

from prlib.measured.formats.choosing import named_arrays
from prlib.measured.formats.source import Request, Source, all_at_once
from prlib.plumbing.checks import Shape
from prlib.problem import Array


def _shape(file: IO[bytes]) -> Shape | None:
    """The shape in the header, or None for anything but numbers."""
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape if dtype.kind in "biufc" else None


def _npy(request: Request) -> Source:
    with request.path.open("rb") as file:
        shape = _shape(file)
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
            if member.endswith(".npy") and (shape := _shape(file)) is not None:
                shapes[member.removesuffix(".npy")] = shape

    def load(key: str) -> Array:
        with archive.open(f"{key}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return named_arrays(
        request, shapes, lambda key: all_at_once(request.name, shapes[key], lambda: load(key))
    )


READERS = {".npy": _npy, ".npz": _npz}
