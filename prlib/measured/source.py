"""An array in a file, whose shape is known before any of it is read."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prlib import checks
from prlib.problem import Array

Box = tuple[slice, ...]
USUAL_NAMES = {"data": ("data", "iobs"), "mask": ("mask",), "support": ("support",)}


class Request(NamedTuple):
    """What a reader is asked for: the array `key`, or else the one that suits `role`."""

    name: str
    path: Path
    role: str
    key: str | None
    stack: ExitStack


@dataclass
class Source:
    """`fetch(box)` reads a part of the array. The other fields hold what the file says about it."""

    name: str
    stored_shape: checks.Shape
    fetch: Callable[[Box], Array]
    amplitudes: bool | None = None
    origin: str | None = None
    mask: "Source | None" = None
    support: "Source | None" = None
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)

    @property
    def shape(self) -> checks.Shape:
        """The shape without its axes of length 1."""
        return tuple(int(n) for n in self.stored_shape if n != 1)

    def read(self, box: Box | None = None) -> Array:
        """The values in `box`, which has a slice for each axis of `shape`, or all of them."""
        if box is None:
            checks.fits_in_memory(self.name, self.shape)
            box = tuple(slice(0, n) for n in self.shape)
        parts = iter(box)
        with blaming(self.name):
            values = self.fetch(
                tuple(next(parts) if n != 1 else slice(1) for n in self.stored_shape)
            )
            values = np.array(values).reshape([part.stop - part.start for part in box])
        if values.dtype.kind not in "biufc":
            raise ValueError(f"{self.name}: it holds {values.dtype}; save it as plain numbers")
        return values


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


def all_at_once(name: str, shape: checks.Shape, load: Callable[[], Array]) -> Source:
    """For formats that cannot be read in parts."""
    loaded = cache(load)
    limit = 4 * checks.pixel_limit()  # raw values need far less memory than a reconstruction

    def fetch(box: Box) -> Array:
        if math.prod(shape) > limit:
            raise ValueError(
                f"{name}: shape {shape} is too large, as this format is read whole and the limit "
                f"is {limit:,} pixels; --crop reads .npy, HDF5, MRC and frames in parts"
            )
        return loaded()[box]

    return Source(name, shape, fetch)


def stacked(name: str, count: int, frame: Callable[[int], Source]) -> Source:
    """Frames along a new first axis, opened one at a time."""
    shape = frame(0).shape

    def part(i: int, box: Box) -> Array:
        source = frame(i)
        if source.shape != shape:
            raise ValueError(
                f"{name}: frame {i + 1} ({Path(source.name).name}) has shape {source.shape} but "
                f"the first has {shape}; keep only the frames of one scan"
            )
        return source.read(box)

    def fetch(box: Box) -> Array:
        return np.stack([part(i, box[1:]) for i in range(count)[box[0]]])

    return Source(name, (count, *shape), fetch)


def pick(request: Request, shapes: dict[str, checks.Shape]) -> str:
    """Which of a file's arrays is the data, the mask or the support."""
    name, _, role, key, _ = request
    if key is not None:
        if key in shapes:
            return key
        raise ValueError(f"{name}: it has no array called {key}; {listing(name, shapes)}")
    others = [n for other, names in USUAL_NAMES.items() if other != role for n in names]
    rank = {k: sum(n > 1 for n in shape) for k, shape in shapes.items()}
    # Beside a grid, a list of numbers is an axis or a log.
    grids = [k for k in shapes if rank[k] >= 2] or [k for k in shapes if rank[k]]
    usual = [k for k in grids if _last(k) in USUAL_NAMES[role]]
    found = usual or [k for k in grids if _last(k) not in others]
    if role != "data" and len(grids) == 1:  # saved on its own, a support may be called "mask"
        found = grids
    if len(found) == 1:
        return found[0]
    cause = "several arrays could" if found else "no array in it seems to"
    listed = listing(name, {k: shapes[k] for k in found or grids})
    raise ValueError(f"{name}: {cause} be the {role}; {listed}")


def listing(name: str, shapes: dict[str, checks.Shape]) -> str:
    if not shapes:
        return "save the values as a plain array of numbers"
    arrays = some([f"{key} {shape}" for key, shape in shapes.items()])
    return f"pick one of {arrays}, as in {name}::{next(iter(shapes))}"


def some(items: Sequence[str], most: int = 12) -> str:
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def _last(key: str) -> str:
    return key.rpartition("/")[2].lower()


def named_arrays(
    request: Request, shapes: dict[str, checks.Shape], source: Callable[[str], Source]
) -> Source:
    """One array of a file that holds several, with any mask and support that lie beside it."""
    key, role = pick(request, shapes), request.role
    found = source(key)
    if len(shapes) > 1:
        found.notes.append(f"Read {key} as the {role}.")
    for other in shapes if role == "data" else ():
        beside = other != key and other.rpartition("/")[0] == key.rpartition("/")[0]
        if beside and _last(other) in ("mask", "support"):
            setattr(found, _last(other), source(other))
    return found
