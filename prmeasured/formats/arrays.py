"""NumPy's .npy and .npz files. Nothing is unpickled."""

import zipfile
from typing import IO

import numpy as np

from prlib.plumbing.checks import Shape
from prlib.problem import Array
from prmeasured.formats.choosing import named_arrays
from prmeasured.formats.source import Request, Source, all_at_once, in_parts, packed


def _header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype]:
    """The shape, whether the first axis runs fastest, and the type."""
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)


def _npy(request: Request) -> Source:
    with request.path.open("rb") as file:
        (shape, fortran, dtype), offset = _header(file), file.tell()
    if dtype.kind not in "biufc":
        raise ValueError(
            f"{request.name}: it holds text or Python objects, which are never unpickled; "
            "save a plain array of numbers"
        )
    strides = packed(shape[::-1], dtype)[::-1] if fortran else packed(shape, dtype)
    return in_parts(request, shape, dtype, offset, strides)


def _npz(request: Request) -> Source:
    archive = request.stack.enter_context(zipfile.ZipFile(request.path))
    shapes = {}
    for member in (name for name in archive.namelist() if name.endswith(".npy")):
        with archive.open(member) as file:
            shape, _, dtype = _header(file)
        if dtype.kind in "biufc":
            shapes[member.removesuffix(".npy")] = shape

    def load(key: str) -> Array:
        with archive.open(f"{key}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return named_arrays(
        request, shapes, lambda key: all_at_once(request.name, shapes[key], lambda: load(key))
    )


READERS = {".npy": _npy, ".npz": _npz}
