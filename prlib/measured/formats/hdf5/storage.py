"""Which parts of a dataset were never written. HDF5 itself fills them with zeros in silence."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from prlib.problem import Array

Index = Sequence[Array]  # the places along each axis, as for np.ix_
Lacking = Callable[[Index], Array]


def absent_file(name: str, what: str, file: str, path: str) -> ValueError:
    return ValueError(
        f"{name}: {what} needs {path} from {file}, which is absent or unreadable; "
        "copy that file to where it is expected, or beside this one"
    )


def unwritten(name: str, dataset: Any, files: list[Path], depth: int = 0) -> Lacking:
    """A function that tells which pixels hold no data. `files` gains those that do hold it."""
    files.append(Path(dataset.file.filename))
    if dataset.is_virtual:
        if depth > 16:
            raise OSError("its virtual datasets lead in a circle")
        return _virtual(name, dataset, files, depth)
    shape, chunks, written = dataset.shape, dataset.chunks or dataset.shape, _written(dataset)

    def lacking(index: Index) -> Array:
        found = _nothing(index)
        if written is not None:
            corners = [i - i % n for i, n in zip(index, chunks, strict=True)]
            distinct, back = zip(*(np.unique(c, return_inverse=True) for c in corners), strict=True)
            absent = [corner not in written for corner in product(*distinct)]
            found |= np.reshape(absent, [len(axis) for axis in distinct])[np.ix_(*back)]
        # A virtual dataset may ask for more frames than a file got before the scan was stopped.
        for axis, n in zip(np.ix_(*index), shape, strict=True):
            found |= axis >= n
        return found

    return lacking


def _written(dataset: Any) -> set[tuple[int, ...]] | None:
    """The first corner of each chunk that was written, or None if all were."""
    if dataset.chunks is None:
        return None if dataset.id.get_storage_size() else set()
    if dataset.id.get_num_chunks() == math.prod(-(-np.array(dataset.shape) // dataset.chunks)):
        return None
    corners: set[tuple[int, ...]] = set()
    dataset.id.chunk_iter(lambda chunk: corners.add(chunk.chunk_offset))
    return corners


def _nothing(index: Index) -> Array:
    return np.zeros([len(axis) for axis in index], bool)


def _virtual(name: str, dataset: Any, files: list[Path], depth: int) -> Lacking:
    import h5py

    parts = []
    for target, file, path, origin in dataset.virtual_sources():
        if "%b" in file + path:  # a numbered series, which HDF5 ends at the first absent file
            return _nothing
        try:
            with h5py.File(_located(dataset, file.replace("%%", "%")), "r") as other:
                source = other[path]
                shape, inner = source.shape, unwritten(name, source, files, depth + 1)
        except (OSError, KeyError):
            raise absent_file(name, dataset.name, file, path) from None
        here, there = _selected(target, dataset.shape), _selected(origin, shape)
        if _sides(here) == _sides(there):
            parts.append((here, _rearranged(here, there, inner)))
        elif math.prod(_sides(here)) == math.prod(_sides(there)) and not inner(there).any():
            parts.append((here, _nothing))
        else:
            raise ValueError(
                f"{name}: {dataset.name} expects more of {file} than that file holds; "
                "copy it again, or read it by itself"
            )

    def lacking(index: Index) -> Array:
        found = ~_nothing(index)
        for here, inner in parts:
            shared = [
                np.intersect1d(a, b, True, return_indices=True)[1:]
                for a, b in zip(index, here, strict=True)
            ]
            asked, places = zip(*shared, strict=True)
            found[np.ix_(*asked)] &= inner(places)
        return found

    return lacking


def _located(dataset: Any, file: str) -> Path:
    """Where HDF5 looks for a source, in its order."""
    own, path = Path(dataset.file.filename), Path(file)
    if file == ".":
        return own
    relative = Path(path.name) if path.is_absolute() else path
    places = [own.parent / path, own.parent / relative, relative, own.resolve().parent / relative]
    return next((place for place in places if place.exists()), places[0])


def _selected(space: Any, shape: tuple[int, ...]) -> Index:
    """The places along each axis that a selection covers."""
    from h5py import h5s

    if space.get_select_type() == h5s.SEL_ALL:
        return [np.arange(n) for n in shape]
    axes = []
    for n, (start, stride, count, block) in zip(
        shape, zip(*space.get_regular_hyperslab(), strict=True), strict=True
    ):
        endless = h5s.UNLIMITED in (count, block)
        count = -(-(n - start) // stride) if count == h5s.UNLIMITED else count
        within = np.arange(n if block == h5s.UNLIMITED else block)
        places = np.add.outer(start + stride * np.arange(count), within).ravel()
        axes.append(places[places < n] if endless else places)
    return axes


def _sides(index: Index) -> list[int]:
    return [len(axis) for axis in index if len(axis) != 1]


def _rearranged(here: Index, there: Index, inner: Lacking) -> Lacking:
    """`inner` by place within a mapping, whose two ends may differ in axes of length 1."""

    def lacking(places: Index) -> Array:
        found = _nothing(places)
        long = (p for p, axis in zip(places, here, strict=True) if len(axis) != 1)
        index = [axis[next(long)] if len(axis) != 1 else axis for axis in there]
        return inner(index).reshape(found.shape) if found.size else found

    return lacking
