"""HDF5 files: plain ones, MATLAB's version 7.3, and CXI (https://github.com/cxidb/CXI)."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from prlib.measured.source import Request, Source, named_arrays, pick
from prlib.problem import Array

# Invalid, saturated, hot, dead, shadowed, bad, missing, noisy. Other bits do not mark bad pixels.
BAD = 0x1 | 0x2 | 0x4 | 0x8 | 0x10 | 0x80 | 0x200 | 0x400
INVALID, INSIDE_SUPPORT = 0x1, 0x10000
HOLDS_AMPLITUDES = {"intensity": False, "unphased amplitude": True, "amplitude": True}


def read(request: Request) -> Source:
    import h5py

    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  (it comes with fabio, and unpacks Eiger's compression)

    file = request.stack.enter_context(h5py.File(request.path, "r"))
    arrays = _arrays(file)
    if request.key is not None:
        request = request._replace(key=(key := request.key.strip("/")))
        if isinstance(chosen := file.get(key or "/"), h5py.Dataset):
            arrays[key] = chosen  # it may lie behind a link to a group
    if "cxi_version" in file or "entry_1" in file:
        return _cxi(request, file, arrays)
    return named_arrays(
        request, _shapes(arrays, request.key), lambda key: _source(request.name, arrays[key])
    )


def _arrays(file: Any) -> dict[str, Any]:
    """Every array of numbers, under each of its names."""
    import h5py

    names: list[str] = []
    file.visit_links(names.append)
    found = {name: file.get(name) for name in names if not name.startswith("#")}  # MATLAB's own
    return {
        name: item
        for name, item in found.items()
        if isinstance(item, h5py.Dataset)
        and item.shape
        and item.dtype.kind in "biufc"
        and item.attrs.get("MATLAB_class") != b"char"
    }


def _shapes(arrays: dict[str, Any], key: str | None) -> dict[str, tuple[int, ...]]:
    """The shapes by name. An array with several names counts once, unless `key` asks by name."""
    first: dict[Any, str] = {}
    for name in sorted(arrays, key=lambda name: not name.endswith("data")):
        first.setdefault(arrays[name], name)
    return {name: arrays[name].shape for name in (first.values() if key is None else arrays)}


def _source(name: str, dataset: Any, convert: Callable[[Array], Array] = np.asarray) -> Source:
    if "MATLAB_class" in dataset.attrs:  # MATLAB stores its axes in reverse
        return Source(name, dataset.shape[::-1], lambda box: dataset[box[::-1]].T)
    return Source(name, dataset.shape, lambda box: convert(dataset[box]))


def _cxi(request: Request, file: Any, arrays: dict[str, Any]) -> Source:
    name, role = request.name, request.role
    members = [f"{e}/{d}" for e in file if e.startswith("entry_") for d in file[e]]
    paths = [f"{group}/data" for group in members if re.search(r"/data_\d+$", group)]
    # A Data group may itself be a link, which the walk over the file does not follow.
    main = {path: item for path in paths if (item := file.get(path)) in arrays.values()}
    arrays = arrays | main
    # The mask of a real-space image marks the support, and any other marks bad pixels.
    masks = {
        k: v
        for k, v in arrays.items()
        if k.endswith("/mask") and (_word(v.parent, "data_space") == "real") == (role == "support")
    }
    likely = (main if role == "data" else masks) if request.key is None else {}
    key = pick(request, _shapes(likely or arrays, request.key))
    dataset = arrays[key]
    # The description stands beside the array itself, and not beside a link to it.
    groups = [file[k.rpartition("/")[0] or "/"] for k, v in arrays.items() if v == dataset]

    def told(field: str) -> str | None:
        return next((word for group in groups if (word := _word(group, field))), None)

    if role != "data":
        bits = BAD if role == "mask" else INSIDE_SUPPORT
        source = _flags(name, dataset, bits) if key.endswith("mask") else _source(name, dataset)
    else:
        kind = told("data_type")
        if told("data_space") == "real" or kind not in (None, *HOLDS_AMPLITUDES):
            raise ValueError(
                f"{name}: {key} is marked as {kind or 'a real-space image'}, and not as a "
                f"diffraction pattern; pick the pattern, as in {name}::NAME"
            )
        if "_identifier" in str(dataset.attrs.get("axes")) and math.prod(dataset.shape[:-2]) > 1:
            raise ValueError(
                f"{name}: {key} is a stack of separate shots or detector modules, and not a "
                "volume; assemble one pattern from it first"
            )
        source = _source(name, dataset, np.abs if kind == "amplitude" else np.asarray)
        source.amplitudes = HOLDS_AMPLITUDES.get(kind or "")
        if mask := next((group["mask"] for group in groups if "mask" in group), None):
            source.mask = _flags(name, mask, BAD)
        if any("image_center" in group for group in groups):
            source.notes.append("The file's image_center is not used; --peak sets the centre.")
    if (shifted := told("is_fft_shifted")) is not None:
        source.origin = "corner" if float(shifted) else "centre"
    source.notes.append(f"Read {key} as the {role}.")
    return source


def _flags(name: str, dataset: Any, bits: int) -> Source:
    return _source(name, dataset, lambda values: values.astype(np.int64) & bits != 0)


def _word(group: Any, field: str) -> str | None:
    """A field that holds one string or number, as lower-case text."""
    if field not in group:
        return None
    value = np.ravel(group[field][()])[0]
    word = value.decode(errors="replace") if isinstance(value, bytes) else str(value + 0)
    return word.strip("\0 ").lower()
