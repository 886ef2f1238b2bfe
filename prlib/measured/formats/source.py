"""An array in a file, whose shape is known before any of it is read."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prlib.measured.pixels import Box, Pixels, Why
from prlib.plumbing import checks
from prlib.problem import Array


class Request(NamedTuple):
    """What a reader is asked for: the array `key`, or else the one that suits `role`."""

    name: str
    path: Path
    role: str
    key: str | None
    stack: ExitStack

    @property
    def counts(self) -> bool:
        """Whether the values matter, and not only where they are zero."""
        return self.role in ("data", "dark")


@dataclass
class Source:
    """`fetch(box)` reads a part of the array. The other fields hold what the file says about it."""

    name: str
    stored_shape: checks.Shape
    fetch: Callable[[Box], Array | Pixels]
    key: str | None = None  # which array it is, in a format that holds several
    amplitudes: bool | None = None
    origin: str | None = None
    marks_good: bool = False  # a mask that is not 0 at the good pixels
    frames_last: bool = False  # the format's users stack frames along the last axis
    shots: bool = False  # the frames are separate exposures, and not slices of a volume
    masks: "list[Source]" = field(default_factory=list)
    support: "Source | None" = None
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)

    @property
    def shape(self) -> checks.Shape:
        """The shape without its axes of length 1."""
        return tuple(int(n) for n in self.stored_shape if n != 1)

    def pixels(self, box: Box | None = None) -> Pixels:
        """The pixels in `box`, which has a slice for each axis of `shape`, or all of them."""
        if box is None:
            checks.fits_in_memory(self.name, self.shape)
            box = tuple(slice(0, n) for n in self.shape)
        parts, sides = iter(box), [part.stop - part.start for part in box]
        with blaming(self.name):
            stored = tuple(next(parts) if n != 1 else slice(0, 1) for n in self.stored_shape)
            found = _as_pixels(self.fetch(stored)).map(lambda a: np.array(a).reshape(sides))
        if found.values.dtype.kind not in "biufc":
            raise ValueError(
                f"{self.name}: it holds {found.values.dtype}; save it as plain numbers"
            )
        return found

    def read(self, box: Box | None = None) -> Array:
        """The values alone."""
        return self.pixels(box).values

    def bad(self, box: Box, inverted: bool = False) -> Array:
        """The pixels that this mask leaves out."""
        flags = self.read(box)
        marked = checks.mask(f"{self.name}: the mask", flags, flags.shape)
        return ~marked if inverted or self.marks_good else marked

    def convert(self, change: Callable[[Array], Array]) -> "Source":
        """Pass the values through `change` as they are read."""
        return self._then(lambda found: Pixels(change(found.values), found.why))

    def leave_out(self, where: Callable[[Array], Array], why: Why) -> "Source":
        """Mark the values that the file's header declares to be no measurements."""
        return self._then(lambda found: found.without(where(found.values), why))

    def _then(self, step: Callable[[Pixels], Pixels]) -> "Source":
        fetch = self.fetch
        self.fetch = lambda box: step(_as_pixels(fetch(box)))
        return self


def _as_pixels(found: Array | Pixels) -> Pixels:
    return found if isinstance(found, Pixels) else Pixels.of(np.asarray(found))


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn whatever a library raises over a damaged file into one line that names the file."""
    try:
        yield
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(name):
            raise
        cause = " ".join(str(error).split())[:150] or type(error).__name__
        raise ValueError(
            f"{name}: it cannot be read ({cause}); check that it is complete, "
            "and in the format that its extension names"
        ) from error


def in_memory(name: str, values: Array) -> Source:
    return Source(name, values.shape, values.__getitem__)


def all_at_once(name: str, shape: checks.Shape, load: Callable[[], Array | Pixels]) -> Source:
    """For formats that cannot be read in parts."""
    loaded = cache(lambda: _as_pixels(load()))
    limit = 4 * checks.pixel_limit()  # raw values need far less memory than a reconstruction

    def fetch(box: Box) -> Pixels:
        if math.prod(shape) > limit:
            raise ValueError(
                f"{name}: shape {shape} is too large, as this format is read whole and the limit "
                f"is {limit:,} pixels; --crop reads .npy, HDF5, MRC and frames in parts"
            )
        return loaded().map(lambda array: array[box])

    return Source(name, shape, fetch)


def stacked(name: str, count: int, frame: Callable[[int], Source]) -> Source:
    """Frames along a new first axis, opened one at a time."""
    first = frame(0)

    def part(i: int, box: Box) -> Pixels:
        source = frame(i)
        if source.shape != first.shape:
            raise ValueError(
                f"{name}: frame {i + 1} ({Path(source.name).name}) has shape {source.shape} but "
                f"the first has {first.shape}; keep only the frames of one scan"
            )
        return source.pixels(box).map(lambda array: array[None])

    def fetch(box: Box) -> Pixels:
        return joined([part(i, box[1:]) for i in range(count)[box[0]]])

    return Source(name, (count, *first.shape), fetch, amplitudes=first.amplitudes)


def joined(parts: Sequence[Pixels]) -> Pixels:
    """One after the other along the first axis."""
    if len({part.values.dtype for part in parts}) > 1:  # a wider type would hide their gap codes
        parts = [part.without(checks.gaps(part.values), Why.GAP) for part in parts]
    return Pixels(*map(np.concatenate, zip(*parts, strict=True)))


def some(items: Sequence[str], most: int = 12) -> str:
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
