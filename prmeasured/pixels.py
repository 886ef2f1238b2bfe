"""Pixels that know whether they were measured, and windows onto a grid of them."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from prlib.plumbing.checks import Shape
from prlib.problem import Array

Box = tuple[slice, ...]
Pixel = tuple[int, ...]


class Why(IntEnum):
    """Why a pixel is left out. Where several reasons apply, the highest is given."""

    MEASURED = 0
    HOT = 1
    SATURATED = 2
    CEILING = 3  # detectors mark gaps and overflows alike, with their largest value
    DEAD = 4
    GAP = 5
    MASKED = 6
    UNWRITTEN = 7
    BEYOND = 8

    @property
    def words(self) -> str:
        longer = {
            Why.CEILING: "gaps or saturated",
            Why.DEAD: "dead in the flat field",
            Why.GAP: "gaps",
            Why.UNWRITTEN: "unwritten",
            Why.BEYOND: "beyond the edge",
        }
        return longer.get(self, self.name.lower())


def tally(why: Array) -> dict[Why, int]:
    """How many pixels are left out for each reason that occurs."""
    counts = {reason: int(np.count_nonzero(why == reason)) for reason in Why if reason}
    return {reason: count for reason, count in counts.items() if count}


class Pixels(NamedTuple):
    """Values, and for each of them a `Why`."""

    values: Array
    why: Array

    @classmethod
    def of(cls, values: Array) -> Self:
        return cls(values, np.zeros(values.shape, np.uint8))

    @property
    def measured(self) -> Array:
        return self.why == Why.MEASURED

    @property
    def signal(self) -> Array:
        """The values, with zero where there is no measurement."""
        return np.where(self.measured, self.values, 0)

    def without(self, where: Array, why: Why) -> "Pixels":
        return Pixels(self.values, np.maximum(self.why, where * np.uint8(why)))

    def map(self, move: Callable[[Array], Array]) -> "Pixels":
        """The pixels after `move` has sliced or rearranged them."""
        return Pixels(move(self.values), move(self.why))

    def cut(self, window: "Window") -> "Pixels":
        return window.fill(lambda box: self.map(lambda array: array[box]))


class Window(NamedTuple):
    """`sides` pixels from `low` on, in a grid of `shape`. It may reach over the grid's edge."""

    shape: Shape
    low: Pixel
    sides: Shape
    periodic: bool = False

    @classmethod
    def whole(cls, shape: Shape) -> Self:
        return cls(shape, (0,) * len(shape), shape)

    @classmethod
    def about(
        cls, shape: Shape, centre: Pixel, sides: Sequence[int], periodic: bool = False
    ) -> Self:
        low = tuple(middle - side // 2 for middle, side in zip(centre, sides, strict=True))
        return cls(shape, low, tuple(sides), periodic)

    @classmethod
    def middle(cls, shape: Shape, sides: Sequence[int]) -> Self:
        return cls.about(shape, tuple(n // 2 for n in shape), sides)

    def place(self, index: Sequence[int] | Array) -> Pixel:
        """Where on the grid a pixel of the window lies."""
        pixel = np.add(self.low, index)
        return tuple((pixel % self.shape if self.periodic else pixel).tolist())

    def index_of(self, pixel: Pixel) -> Pixel:
        """Where in the window a pixel of the grid lies, or would lie."""
        index = np.subtract(pixel, self.low)
        return tuple((index % self.shape if self.periodic else index).tolist())

    def fill(self, read: Callable[[Box], Pixels]) -> Pixels:
        """Put the window together from boxes of the grid."""
        spans = []
        for n, low, side in zip(self.shape, self.low, self.sides, strict=True):
            starts = (low - n, low, low + n) if self.periodic else (low,)
            ends = [(start, max(start, 0), min(start + side, n)) for start in starts]
            spans.append([(slice(a, b), slice(a - at, b - at)) for at, a, b in ends if a < b])
        boxes = [tuple(zip(*parts, strict=True)) for parts in product(*spans)]
        parts = [(read(source), target) for source, target in boxes]
        values = np.zeros(self.sides, parts[0][0].values.dtype)
        why = np.full(self.sides, Why.BEYOND, np.uint8)
        for part, target in parts:
            values[target], why[target] = part
        return Pixels(values, why)


Reader = Callable[[Window], Pixels]


def around(pixel: Pixel) -> Box:
    """The pixel and its neighbours."""
    return tuple(slice(max(i - 1, 0), i + 2) for i in pixel)


def highest(values: Array) -> Pixel:
    return tuple(int(i) for i in np.unravel_index(values.argmax(), values.shape))


def size(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))
