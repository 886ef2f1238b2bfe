"""MRC files (https://www.ccpem.ac.uk/mrc-format/mrc2014/), with their axes as z, y, x."""

import warnings

import numpy as np

from prmeasured.formats.source import Request, Source, in_parts, packed

# Two words of the header in https://bio3d.colorado.edu/imod/doc/mrc_format.txt
IMOD_WORDS, IMOD_STAMP, SIGNED_BYTES, HALF_BYTES = slice(38, 40), 1146047817, 1, 16


def read(request: Request) -> Source:
    import mrcfile

    # Many programs leave out the format's signature, which only permissive reading forgives.
    with (
        warnings.catch_warnings(action="ignore"),
        mrcfile.open(request.path, header_only=True, permissive=True) as file,
    ):
        header = file.header
    shape = mrcfile.utils.data_shape_from_header(header)
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if header.mode == 0:
        stamp, flags = np.frombuffer(header.tobytes(), header.dtype["mode"])[IMOD_WORDS]
        if stamp == IMOD_STAMP and flags & HALF_BYTES:
            raise ValueError(f"{request.name}: it packs two values in a byte; save it unpacked")
        # Before there was a stamp, only the header's maximum showed that bytes were unsigned.
        unsigned = not flags & SIGNED_BYTES if stamp == IMOD_STAMP else 127 < header.dmax < 256
        dtype = np.dtype("u1" if unsigned else "i1")
    # Which of x = 1, y = 2 and z = 3 the sections, rows and columns run along.
    along = [int(header[word]) for word in ("maps", "mapr", "mapc")]
    along = along if any(along) else [3, 2, 1]
    if sorted(along) != [1, 2, 3]:
        raise OSError(f"its header gives the axes as {along[::-1]}")
    order = np.argsort([-axis for axis in [4, *along][-len(shape) :]])
    sides, strides = (tuple(each[i] for i in order) for each in (shape, packed(shape, dtype)))
    source = in_parts(request, sides, dtype, header.nbytes + int(header.nsymbt), strides)
    if along != [3, 2, 1]:
        source.notes.append("The axes are put in the order z, y, x, as the header gives them.")
    return source


READERS = dict.fromkeys([".mrc", ".mrcs", ".map"], read)
