"""Finding a pattern's origin and its peak, and cutting out the part around the peak."""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from prlib import checks
from prlib.measured.source import Box
from prlib.problem import Array

Pixel = tuple[int, ...]
# Reads a box of the pattern: its values, and which of them are unmeasured.
Reader = Callable[[Box], tuple[Array, Array]]
SLAB = 2**22  # pixels read at once in the search for the peak
CLEAR = 0.1  # speckle that is equally bright everywhere leans by less than this


def detect_origin(amplitudes: Array) -> str | None:
    """Whether the signal gathers in the "centre" or the "corner". None if that is unclear."""
    weight = np.maximum(amplitudes / amplitudes.max() - np.median(amplitudes) / amplitudes.max(), 0)
    leanings = []
    for axis, n in enumerate(weight.shape):
        profile = np.moveaxis(weight, axis, 0).reshape(n, -1).sum(axis=1)
        leanings.append(profile @ np.cos(2 * np.pi * np.arange(n) / n) / (profile.sum() or 1))
    if np.mean(leanings) > CLEAR and min(leanings) > -CLEAR:
        return "corner"
    if np.mean(leanings) < -CLEAR and max(leanings) < CLEAR:
        return "centre"
    return None


def origin_pixel(shape: checks.Shape, origin: str) -> Pixel:
    return tuple(n // 2 if origin == "centre" else 0 for n in shape)


def distances(a: Pixel, b: Pixel, shape: checks.Shape) -> Array:
    """How far apart two pixels are along each axis of the periodic grid."""
    apart = np.abs(np.subtract(a, b))
    return np.minimum(apart, shape - apart)


def brightest(read: Reader, shape: checks.Shape) -> Pixel:
    """The brightest pixel that has a bright neighbour, as a hot pixel has none."""
    rows = max(1, SLAB // math.prod(shape[1:]))
    best, peak = -np.inf, (0,) * len(shape)
    for first in range(0, shape[0], rows):
        box = (slice(first, min(first + rows, shape[0])), *(slice(0, n) for n in shape[1:]))
        values = _signal(*read(box))
        pairs = np.minimum(values, np.roll(values, 1, axis=-1))
        if pairs.max() > best:
            best, (row, *rest) = pairs.max(), np.unravel_index(pairs.argmax(), pairs.shape)
            peak = (first + int(row), *map(int, rest))
    sides = [min(3, n) for n in shape]
    around = _signal(*window(read, shape, peak, sides, periodic=True))
    offset = np.unravel_index(around.argmax(), around.shape) - np.array(sides) // 2
    return tuple(((peak + offset) % shape).tolist())


def _signal(values: Array, unmeasured: Array) -> Array:
    return np.where(unmeasured, 0, np.abs(values) if values.dtype.kind == "c" else values)


def window(
    read: Reader, shape: checks.Shape, centre: Pixel, sides: Sequence[int], periodic: bool
) -> tuple[Array, Array]:
    """The box of `sides` with `centre` in its middle. Beyond the edge it wraps or is unmeasured."""
    spans = []
    for n, middle, side in zip(shape, centre, sides, strict=True):
        low = middle - side // 2
        starts = (low - n, low, low + n) if periodic else (low,)
        ends = [(start, max(start, 0), min(start + side, n)) for start in starts]
        spans.append([(slice(a, b), slice(a - start, b - start)) for start, a, b in ends if a < b])
    values, unmeasured = None, np.ones(sides, bool)
    for parts in product(*spans):
        source, target = zip(*parts, strict=True)
        part, unmeasured[target] = read(source)
        values = np.zeros(sides, part.dtype) if values is None else values
        values[target] = part
    assert values is not None
    return values, unmeasured


def coarsened(support: Array, shape: checks.Shape) -> Array:
    """The support on a cropped pattern's grid: the same field of view, in larger pixels."""
    coarse = np.zeros(shape, bool)
    axes = zip(np.nonzero(support), shape, support.shape, strict=True)
    coarse[tuple(np.rint(i * new / old).astype(int) % new for i, new, old in axes)] = True
    return coarse
