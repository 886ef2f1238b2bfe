"""A support or a mask that was drawn on a background that is dark, but not quite black."""

import math

import numpy as np

from prlib.plumbing import checks
from prmeasured.findings import Finding
from prmeasured.formats.source import Source


def outlined(source: Source, role: str) -> Source:
    """The bright pixels alone, where to count all that are not 0 would take in the background."""
    large = math.prod(source.shape) > checks.pixel_limit()
    if large or 0 in source.shape or (role == "mask" and len(source.shape) > 2):
        return source
    values = source.read()
    # Only a mask of bytes can be a picture. Any other holds flags or weights.
    if values.dtype.kind not in "iuf" or (role == "mask" and values.dtype != np.uint8):
        return source
    halfway = (float(values.min()) + float(values.max())) / 2
    dark = values[values < halfway]
    if not dark.size or np.median(dark) <= 0:
        return source
    saw = f"the background of {source.name} is not 0"
    did = f"only its bright pixels count, from {halfway:g} on"
    source.notes.append(Finding(saw, did, check="grey_background"))
    return source.convert(lambda values: values >= halfway)
