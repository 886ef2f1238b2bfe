"""HDF5 files: plain ones, NeXus with Eiger's and BLISS's layouts, CXI, and Hawk's."""

from typing import Any

import numpy as np

from prmeasured.formats.hdf5 import cxi, nexus
from prmeasured.formats.hdf5.tree import Tree
from prmeasured.formats.source import Request, Source, all_at_once

OF_HAWK = ("real", "mask", "phased", "scaled", "shifted")


def read(request: Request) -> Source:
    import h5py
    import hdf5plugin  # noqa: F401  (it unpacks Eiger's compression)

    file = request.stack.enter_context(h5py.File(request.path, "r"))
    if all(name in file for name in OF_HAWK) and request.key in (None, "real", "/real"):
        return _hawk(request, file)
    tree = Tree(request, file)
    source = cxi.read(tree) if cxi.describes(file) else nexus.read(tree)
    source.files += tree.files
    return source


def _hawk(request: Request, file: Any) -> Source:
    """The layout of Hawk and its library, libspimage (https://github.com/FXIhub/libspimage)."""

    def says(field: str) -> bool:
        return bool(np.ravel(file[field])[0])

    def image(field: str) -> Source:
        # The sides are listed as x, y, z, although x runs fastest.
        shape = file[field].shape[::-1]
        source = all_at_once(request.name, shape, lambda: file[field][()].reshape(shape))
        source.key, source.origin = field, "corner" if says("shifted") else "centre"
        source.marks_good = field == "mask"
        source.notes.append(f"Read {field} from Hawk's layout.")
        return source

    if request.role == "mask":
        return image("mask")
    if request.counts and says("phased") and np.any(file.get("imag", 0)):
        raise ValueError(
            f"{request.name}: it holds a phased image, and not a measurement; "
            "give the file that Hawk started from"
        )
    source = image("real")
    if request.counts:
        source.amplitudes, source.masks = says("scaled"), [image("mask")]
    return source


READERS = dict.fromkeys([".cxi", ".h5", ".hdf5", ".hdf", ".nxs", ".nx"], read)
