"""MRC files (https://www.ccpem.ac.uk/mrc-format/mrc2014/), with their axes as z, y, x."""

import warnings

import numpy as np

from prlib.measured.formats.source import Request, Source
from prlib.measured.pixels import Box
from prlib.problem import Array


def read(request: Request) -> Source:
    import mrcfile

    # Many programs leave out the format's signature, which only permissive reading forgives.
    with (
        warnings.catch_warnings(action="ignore"),
        mrcfile.open(request.path, header_only=True, permissive=True) as file,
    ):
        shape = mrcfile.utils.data_shape_from_header(file.header)
        # Which of x = 1, y = 2 and z = 3 the sections, rows and columns run along.
        along = [int(file.header[word]) for word in ("maps", "mapr", "mapc")]
    along = along if any(along) else [3, 2, 1]
    if sorted(along) != [1, 2, 3]:
        raise OSError(f"its header gives the axes as {along[::-1]}")
    order = np.argsort([-axis for axis in [4, *along][-len(shape) :]])

    def fetch(box: Box) -> Array:
        with (
            warnings.catch_warnings(action="ignore"),
            mrcfile.mmap(request.path, permissive=True) as file,
        ):
            if file.data is None:
                raise OSError("the values do not match the header")
            return np.array(file.data.transpose(order)[box])

    source = Source(request.name, tuple(shape[axis] for axis in order), fetch)
    if along != [3, 2, 1]:
        source.notes.append("The axes are put in the order z, y, x, as the header gives them.")
    return source


READERS = dict.fromkeys([".mrc", ".mrcs", ".map"], read)
