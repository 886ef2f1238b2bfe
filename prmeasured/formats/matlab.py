"""MATLAB's files, old and 7.3. An array in a struct or a cell has a name like scan/2/data."""

import warnings
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import scipy

from prlib.plumbing.checks import Shape
from prlib.problem import Array
from prmeasured.formats.choosing import named_arrays
from prmeasured.formats.source import Request, Source, all_at_once

Found = Iterator[tuple[str, Source]]


def read(request: Request) -> Source:
    import h5py

    if h5py.is_hdf5(request.path):
        file = request.stack.enter_context(h5py.File(request.path, "r"))
        found = dict(_inside_hdf5(request.name, "", file, ()))
    else:
        found = dict(_variables(request))
    if request.key is not None and request.key not in found:  # MATLAB spells it scan.data
        request = request._replace(key=request.key.replace(".", "/").strip("/"))
    shapes = {key: source.stored_shape for key, source in found.items()}
    source = named_arrays(request, shapes, found.__getitem__)
    source.frames_last = True
    return source


def _variables(request: Request) -> Found:
    arrays = cache(partial(_arrays, request))

    def source(name: str, key: str, shape: Shape) -> Source:
        return all_at_once(request.name, shape, lambda: _dense(arrays(name)[key]))

    for name, shape, kind in scipy.io.whosmat(str(request.path)):
        if kind in ("struct", "cell"):
            yield from ((key, source(name, key, a.shape)) for key, a in arrays(name).items())
        elif kind not in ("char", "object", "function", "opaque"):
            yield name, source(name, name, shape)


def _arrays(request: Request, name: str) -> dict[str, Any]:
    """Those in one variable, in their MATLAB class: the file stores whole doubles as integers."""
    load = partial(scipy.io.loadmat, str(request.path), variable_names=[name])
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = dict(_inside(name, load(mat_dtype=True)[name]))
    if caught:  # in restoring the class, SciPy drops any imaginary part
        found |= {key: z for key, z in _inside(name, load()[name]) if z.dtype.kind == "c"}
    return found


def _dense(values: Any) -> Array:
    return values.toarray() if scipy.sparse.issparse(values) else values


def _numbered(key: str, items: Array) -> Iterator[tuple[str, Any]]:
    """The elements of a cell or struct array, counted as MATLAB does."""
    for i, item in enumerate(items.ravel(order="F"), 1):
        yield f"{key}/{i}" if items.size > 1 else key, item


def _inside(key: str, item: Any) -> Iterator[tuple[str, Any]]:
    kind = getattr(item, "dtype", np.dtype(str)).kind
    if kind in "biufc":
        yield key, item
    elif kind in "OV" and type(item) is np.ndarray:  # its subclasses hold functions and objects
        for path, element in _numbered(key, item):
            for field in item.dtype.names or ():
                yield from _inside(f"{path}/{field}", element[field])
            if kind == "O":
                yield from _inside(path, element)


def _inside_hdf5(name: str, key: str, item: Any, parents: tuple[Any, ...]) -> Found:
    import h5py

    if item in parents or item.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in item.attrs:
        return
    parents = (*parents, item)
    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        parts = tuple(np.array(item.get(part, [])) for part in ("data", "ir", "jc"))
        yield key, all_at_once(name, shape, lambda: scipy.sparse.csc_array(parts, shape).toarray())
    elif isinstance(item, h5py.Group):
        for field in item:
            if not field.startswith("#"):  # MATLAB's own
                yield from _inside_hdf5(name, f"{key}/{field}".lstrip("/"), item[field], parents)
    elif h5py.check_ref_dtype(item.dtype):
        for path, reference in _numbered(key, item[()].T):
            yield from _inside_hdf5(name, path, item.file[reference], parents)
    elif item.shape and (item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")):
        # MATLAB stores its axes in reverse, and other programs that write HDF5 as .mat do not.
        if "MATLAB_class" in item.attrs or item.file.userblock_size:
            source = Source(name, item.shape[::-1], lambda box: item[box[::-1]].T)
        else:
            source = Source(name, item.shape, item.__getitem__)
        yield key, source.convert(lambda z: z["real"] + 1j * z["imag"] if z.dtype.names else z)


READERS = {".mat": read}
