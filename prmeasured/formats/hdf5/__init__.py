"""HDF5 files: plain ones, NeXus with Eiger's and BLISS's layouts, CXI, and Hawk's."""

from prmeasured.formats.hdf5 import cxi, hawk, nexus
from prmeasured.formats.hdf5.tree import Tree
from prmeasured.formats.source import Request, Source


def read(request: Request) -> Source:
    import h5py
    import hdf5plugin  # noqa: F401  (it unpacks Eiger's compression)

    file = request.stack.enter_context(h5py.File(request.path, "r"))
    if hawk.wrote(file) and request.key in (None, "real", "/real"):
        return hawk.read(request, file)
    tree = Tree(request, file)
    source = cxi.read(tree) if cxi.describes(file) else nexus.read(tree)
    source.files += tree.files
    return source


READERS = dict.fromkeys([".cxi", ".h5", ".hdf5", ".hdf", ".nxs", ".nx"], read)
