"""Princeton Instruments' SPE files, versions 2 and 3.

fabio gives only their first frame, and fails on any that lack a date or a spectrometer's settings.
"""

import struct

import numpy as np

from prlib.measured.formats.source import Request, Source
from prlib.measured.pixels import Box
from prlib.problem import Array

HEADER = 4100  # bytes
TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}


def read(request: Request) -> Source:
    content = np.memmap(request.path, np.uint8, "r")

    def field(code: str, place: int) -> int:
        return struct.unpack_from(code, content.data, place)[0]

    frames, rows, columns = field("<i", 1446), field("<H", 656), field("<H", 42)
    if field("<h", 108) not in TYPES or min(frames, rows, columns) < 1:
        raise OSError("its header is not that of an image")
    dtype = np.dtype(TYPES[field("<h", 108)])
    stride = size = rows * columns * dtype.itemsize
    regions = field("<h", 1510)
    if field("<f", 1992) >= 3:  # XML follows the frames, and each may end in a time stamp
        footer = field("<Q", 678)
        regions = bytes(content[footer:]).count(b'<DataBlock type="Region"')
        stride = (footer - HEADER) // frames
    if regions > 1:
        raise ValueError(f"{request.name}: it holds {regions} regions; export one by itself")
    if stride < size or len(content) < HEADER + frames * stride:
        raise OSError("it ends early")

    def fetch(box: Box) -> Array:
        strides = (stride, columns * dtype.itemsize, dtype.itemsize)
        return np.ndarray((frames, rows, columns), dtype, content, HEADER, strides)[box]

    return Source(request.name, (frames, rows, columns), fetch)


READERS = {".spe": read}
