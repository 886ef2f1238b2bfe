"""Which parts of a dataset were written. HDF5 itself fills the others with zeros in silence.

Each dataset gets a shadow in memory: a virtual dataset that takes no room, and reads as 1 where
there are data. That of a virtual dataset has the same mappings, so HDF5 works out where they lead.
"""

import math
import os
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from prlib.plumbing.checks import Shape
from prmeasured.formats.source import Request, unreadable

MOST_LINKS = 16  # as many in a row as HDF5 follows


def written(request: Request, dataset: Any, files: list[Path]) -> Any:
    """The dataset's shadow. `files` gains those that hold its data."""
    import h5py
    from h5py import h5d, h5p, h5s, h5t

    memory = request.stack.enter_context(h5py.File(uuid4().hex, "w", "core", backing_store=False))

    def shadow(dataset: Any, shape: Shape, depth: int) -> Any:
        if depth > MOST_LINKS:
            raise OSError("its virtual datasets lead in a circle")
        files.append(Path(dataset.file.filename))
        mappings = h5p.create(h5p.DATASET_CREATE)
        mappings.set_layout(h5d.VIRTUAL)
        sources = dataset.virtual_sources() if dataset.is_virtual else []
        # HDF5 ends a numbered series at the first absent file, so all of it counts as written.
        if not dataset.is_virtual or any("%b" in file + path for _, file, path, _ in sources):
            ones = memory.create_dataset(uuid4().hex, dataset.shape, "u1", fillvalue=1)
            sources, stored = [], _stored(dataset)
            mappings.set_virtual(stored, b".", ones.name.encode(), stored)
        for here, file, path, there in sources:
            try:
                with h5py.File(_located(dataset, file.replace("%%", "%")), "r") as other:
                    inner = shadow(other[path], _reach(there, other[path].shape), depth + 1)
            except (OSError, KeyError) as error:
                raise unreadable(request.name, error, f"{path} from {file}") from None
            if there.get_select_type() == h5s.SEL_ALL:
                there = inner.id.get_space()
                if inner.size != here.get_select_npoints():
                    raise ValueError(
                        f"{request.name}: {dataset.name} expects another size of {file} than "
                        "that file has; copy it again, or read it by itself"
                    )
            mappings.set_virtual(here, b".", inner.name.encode(), there)
        name, space = uuid4().hex, h5s.create_simple(shape, (h5s.UNLIMITED,) * len(shape))
        h5d.create(memory.id, name.encode(), h5t.NATIVE_UINT8, space, mappings)
        return memory[name]

    return shadow(dataset, dataset.shape, 0)


def _reach(selection: Any, shape: Shape) -> Shape:
    """A mapping may ask for more frames than a file got before the scan was stopped."""
    from h5py import h5s

    with suppress(RuntimeError):  # an unlimited selection has no bounds, and ends with the file
        if selection.get_select_type() == h5s.SEL_HYPERSLABS:
            return tuple(np.maximum(shape, np.add(selection.get_select_bounds()[1], 1)))
    return shape


def _stored(dataset: Any) -> Any:
    """A selection of the pixels that have a place in the file."""
    from h5py import h5s

    shape, chunks, space = dataset.shape, dataset.chunks, dataset.id.get_space()
    space.select_none()
    if not (dataset.is_virtual or dataset.id.get_storage_size()):
        return space
    grid = [range(0, n, step) for n, step in zip(shape, chunks or shape, strict=True)]
    corners: list[Shape] = []
    if not chunks or dataset.id.get_num_chunks() == math.prod(map(len, grid)):
        chunks, corners = shape, [(0,) * len(shape)]
    elif None in dataset.maxshape[1:]:  # then HDF5 may list its chunks in the wrong places
        corners = [corner for corner in product(*grid) if _has_chunk(dataset, corner)]
    else:
        dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    for corner in corners:
        sides = np.minimum(chunks, np.subtract(shape, corner))
        space.select_hyperslab(corner, (1,) * len(shape), None, tuple(sides), h5s.SELECT_OR)
    return space


def _has_chunk(dataset: Any, corner: Shape) -> bool:
    try:
        dataset.id.read_direct_chunk(corner)
    except (RuntimeError, OSError):
        return False
    return True


def _located(dataset: Any, file: str) -> Path:
    """Where HDF5 looks for a source, in its order."""
    own, path = Path(dataset.file.filename), Path(file)
    if file == ".":
        return own
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep)
    prefixes.append(os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix()))  # ${ORIGIN}
    folders = [*map(Path, filter(None, prefixes)), own.parent, Path(), own.resolve().parent]
    places = [folder / (path.name if path.is_absolute() else path) for folder in folders]
    if path.is_absolute():
        places.insert(0, path)
    return next((place for place in places if place.exists()), path)
