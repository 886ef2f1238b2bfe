"""Detectors' own images: EDF, CBF, Princeton Instruments' SPE, and Fit2D's masks."""

import base64
import hashlib
import re
import struct
from typing import Any

import numpy as np

from prlib.plumbing import checks
from prlib.problem import Array
from prmeasured.formats.source import (
    Request,
    Source,
    all_at_once,
    in_memory,
    in_parts,
    packed,
    stacked,
)
from prmeasured.pixels import Why

SPE_HEADER = 4100  # bytes
SPE_TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}


def _edf(request: Request) -> Source:
    from fabio.edfimage import EdfImage
    from fabio.fabioutils import GzipFile

    image = request.stack.enter_context(EdfImage())
    if request.path.suffix.lower() == ".gz":  # fabio knows this ending only in lower case
        image.read(request.stack.enter_context(GzipFile(str(request.path), "rb")))
    else:
        image.read(str(request.path))
    blocks = [image.get_frame(i) for i in range(image.nframes)] if image.nframes > 1 else [image]
    # A block called 1.Image.Error holds the variances of 1.Image.Psd, and is no frame.
    frames = [one for one in blocks if ".error" not in _words(one).get("edf_datablockid", "")]
    if not frames:
        raise ValueError(f"{request.name}: it holds only errors; give the file with the counts")

    def frame(i: int) -> Source:
        one = frames[i]

        def load() -> Array:
            if image.incomplete_file:  # fabio would fill it up with zeros
                raise OSError("it ends early")
            return one.data

        return _without_dummies(all_at_once(request.name, one.shape, load), _words(one))

    return stacked(request.name, len(frames), frame) if len(frames) > 1 else frame(0)


def _words(block: Any) -> dict[str, str]:
    return {key.lower(): value.lower() for key, value in block.header.items()}


def _without_dummies(source: Source, words: dict[str, str]) -> Source:
    """Values within `DDummy` of `Dummy` are gaps."""
    dummy, within = (_number(words.get(key, "")) for key in ("dummy", "ddummy"))
    if abs(dummy) <= within:  # the default of 0 marks nothing, as zero counts are measurements
        return source
    return source.leave_out(lambda values: np.isclose(values, dummy, 1e-7, within), Why.GAP)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:  # such as "None"
        return 0


def _cbf(request: Request) -> Source:
    from fabio.cbfimage import CbfImage

    content = request.path.read_bytes()
    head, starter, rest = content.partition(CbfImage.STARTER)
    if not starter:  # fabio would search for it for ever
        raise OSError("it holds no binary image")
    header = head.decode("latin-1")
    fields = dict(re.findall(r"^([\w-]+):\s*(\S+)", header, re.MULTILINE))
    # fabio unpacks the image as it opens it, so look at the claimed size first.
    sides = [int(value) for key, value in fields.items() if key.endswith("-Dimension")]
    checks.fits_in_memory(request.name, tuple(sides))
    size = int(fields["X-Binary-Size"])
    if len(rest) < size:
        raise OSError("it ends early")
    if CbfImage.STARTER in rest[size:]:
        raise ValueError(f"{request.name}: it holds several images; save each in a file of its own")
    digest = base64.b64encode(hashlib.md5(rest[:size], usedforsecurity=False).digest()).decode()
    if fields.get("Content-MD5", digest) != digest:  # fabio would only log it
        raise ValueError(
            f"{request.name}: it is damaged, as its values fail their MD5 checksum; "
            "copy it again from the original"
        )
    with CbfImage() as image:
        values = image.read(str(request.path), check_MD5=False).data
    return below_cutoff(in_memory(request.name, values), header)


def below_cutoff(source: Source, header: str) -> Source:
    """A Pilatus says in its header at which count it saturates."""
    found = re.search(r"Count_cutoff[\s:=]+([1-9]\d*)", header)
    if not found:
        return source
    return source.leave_out(lambda values: values >= int(found[1]), Why.SATURATED)


def _fit2d(request: Request) -> Source:
    from fabio.fit2dmaskimage import Fit2dMaskImage

    if request.counts:
        raise ValueError(f"{request.name}: it is a Fit2D mask, with no counts; give it as --mask")
    with Fit2dMaskImage() as image:
        return in_memory(request.name, image.read(str(request.path)).data)


def _spe(request: Request) -> Source:
    """Versions 2 and 3. fabio gives only the first frame, and fails on a file with no date."""
    file = request.stack.enter_context(request.path.open("rb"))
    header = file.read(SPE_HEADER)

    def field(code: str, place: int) -> int:
        return struct.unpack_from(code, header, place)[0]

    shape = field("<i", 1446), field("<H", 656), field("<H", 42)
    if field("<h", 108) not in SPE_TYPES or min(shape) < 1:
        raise OSError("its header is not that of an image")
    dtype, regions = np.dtype(SPE_TYPES[field("<h", 108)]), field("<h", 1510)
    strides = packed(shape, dtype)
    if field("<f", 1992) >= 3:  # XML follows the frames, and each may end in a time stamp
        footer = field("<Q", 678)
        if footer < SPE_HEADER + shape[0] * strides[0]:
            checks.fits_in_memory(request.name, shape)
            raise OSError("it ends early")
        file.seek(footer)
        regions = file.read().count(b'<DataBlock type="Region"')
        strides = ((footer - SPE_HEADER) // shape[0], *strides[1:])
    if regions > 1:
        raise ValueError(f"{request.name}: it holds {regions} regions; export one by itself")
    return in_parts(request, shape, dtype, SPE_HEADER, strides)


READERS = {".edf": _edf, ".edf.gz": _edf, ".cbf": _cbf, ".spe": _spe, ".msk": _fit2d}
