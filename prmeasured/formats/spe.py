"""Princeton Instruments' SPE files, versions 2 and 3.

fabio gives only their first frame, and fails on any that lack a date or a spectrometer's settings.
"""

import struct

import numpy as np

from prlib.plumbing import checks
from prmeasured.formats.source import Request, Source, in_parts, packed

HEADER = 4100  # bytes
TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}


def read(request: Request) -> Source:
    file = request.stack.enter_context(request.path.open("rb"))
    header = file.read(HEADER)

    def field(code: str, place: int) -> int:
        return struct.unpack_from(code, header, place)[0]

    shape = field("<i", 1446), field("<H", 656), field("<H", 42)
    if field("<h", 108) not in TYPES or min(shape) < 1:
        raise OSError("its header is not that of an image")
    dtype, regions = np.dtype(TYPES[field("<h", 108)]), field("<h", 1510)
    strides = packed(shape, dtype)
    if field("<f", 1992) >= 3:  # XML follows the frames, and each may end in a time stamp
        footer = field("<Q", 678)
        if footer < HEADER + shape[0] * strides[0]:
            checks.fits_in_memory(request.name, shape)
            raise OSError("it ends early")
        file.seek(footer)
        regions = file.read().count(b'<DataBlock type="Region"')
        strides = ((footer - HEADER) // shape[0], *strides[1:])
    if regions > 1:
        raise ValueError(f"{request.name}: it holds {regions} regions; export one by itself")
    return in_parts(request, shape, dtype, HEADER, strides)


READERS = {".spe": read}
