"""The arrays of an HDF5 file, wherever its links lead, and the links that lead nowhere."""

import posixpath
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from prmeasured.formats.choosing import Shapes, last
from prmeasured.formats.hdf5.storage import MOST_LINKS, written
from prmeasured.formats.source import Request, Source, unreadable
from prmeasured.pixels import Box, Pixels, Why


class Tree:
    """`arrays` holds the datasets of numbers by each of their names, and `broken` the dead links.

    If the request names a group, that is `root`, and only what lies in it is on offer. `known`
    holds the arrays of its whole entry, among which a mask may lie.
    """

    def __init__(self, request: Request, file: Any) -> None:
        import h5py

        key = (request.key or "").strip("/")
        chosen = file.get(key or "/")
        is_group = isinstance(chosen, h5py.Group)
        self.file, self.root = file, key if is_group else ""
        self.request = request._replace(key=None if is_group else key)
        self.files: list[Path] = []
        # Of a file with hundreds of scans, only the one that is asked for is opened.
        self.known, self.broken = _walk(file, "" if chosen is None else key.partition("/")[0])
        if is_group:
            self.arrays, self.broken = _walk(file, key)
        else:
            self.arrays = self.known | ({key: chosen} if _is_array(chosen) else {})
        for path in self.broken:
            if not is_group and f"{key}/".startswith(f"{path}/"):
                raise self.absent(path)

    def shapes(self, keys: Iterable[str]) -> Shapes:
        """An array with several names counts once, unless it is asked for by name."""
        if self.request.key is not None:
            return {key: array.shape for key, array in self.arrays.items()}
        first: dict[Any, str] = {}
        for key in sorted(keys, key=lambda key: (last(key) != "data", key)):
            first.setdefault(self.arrays[key], key)
        return {key: array.shape for array, key in first.items()}

    def homes(self, key: str) -> list[Any]:
        """The groups that hold this array or a link to it. Any of them may describe it."""
        array = self.arrays[key]
        places = [(self.file, self.known | self.arrays)]
        if array.file != self.file:
            places.append((array.file, _walk(array.file, "")[0]))
        else:  # a soft link may lead out of the part that was walked
            places.append((self.file, {_followed(self.file, key): array}))
        groups = [
            file[posixpath.dirname(name) or "/"]
            for file, arrays in places
            for name, other in arrays.items()
            if other == array
        ]
        return list(dict.fromkeys(groups))

    def beside(self, key: str, name: str) -> list[Any]:
        """The other arrays of this name in the groups that hold the array `key`."""
        groups = self.homes(key)
        found = [self.get(group, k) for group in groups for k in group if k.lower() == name]
        return [a for a in dict.fromkeys(found) if a is not None and a != self.arrays[key]]

    def get(self, group: Any, path: str) -> Any:
        """The array at `path`, or None if there is none. A link to an absent one is refused."""
        found = opened(group, path)
        if found is None and (link := _link(group, path)) is not None:
            raise _absent(self.request.name, group, path, link)
        return found if _is_array(found) else None

    def absent(self, path: str) -> ValueError:
        return _absent(self.request.name, self.file, path, _link(self.file, path))

    def source(self, array: Any) -> Source:
        name, shadow = self.request.name, written(self.request, array, self.files)

        def fetch(box: Box) -> Pixels:
            return Pixels.of(array[box]).without(shadow[box] == 0, Why.UNWRITTEN)

        if "MATLAB_class" in array.attrs:  # MATLAB stores its axes in reverse
            return Source(name, array.shape[::-1], lambda box: fetch(box[::-1]).map(np.transpose))
        return Source(name, array.shape, fetch)

    def flags(self, array: Any, bits: int) -> Source:
        """A mask, set where any of `bits` is."""
        return self.source(array).convert(lambda values: values.astype(np.int64) & bits != 0)


def word(value: Any) -> str | None:
    """A field or an attribute that holds one string or number, as text."""
    values = np.ravel([] if value is None else value[()] if hasattr(value, "attrs") else value)
    if not values.size:
        return None
    first = values[0]
    if isinstance(first, bytes):
        first = first.decode(errors="replace")
    return str(first if isinstance(first, str) else first + 0).strip("\0 ")


def _is_array(item: Any) -> bool:
    return bool(getattr(item, "shape", None)) and item.dtype.kind in "biufc"


def _walk(file: Any, root: str) -> tuple[dict[str, Any], list[str]]:
    """h5py's own walk would not enter a group behind a link."""
    import h5py

    arrays, broken, seen, queue = {}, [], set(), deque([root])
    while queue:
        path = queue.popleft()
        item = opened(file, path or "/")
        if item is None:
            broken.append(path)
        elif _is_array(item):
            arrays[path] = item
        elif isinstance(item, h5py.Group) and item not in seen:
            seen.add(item)
            queue.extend(posixpath.join(path, name) for name in item if not name.startswith("#"))
    return arrays, broken


def opened(group: Any, path: str) -> Any:
    try:
        return group.get(path)
    except RuntimeError:  # links that lead in a circle
        return None


def _link(group: Any, path: str) -> Any:
    parent = group.get(posixpath.dirname(path) or ".")
    return parent.get(posixpath.basename(path), getlink=True) if hasattr(parent, "keys") else None


def _followed(file: Any, path: str) -> str:
    """Where a chain of soft links ends."""
    import h5py

    while isinstance(link := _link(file, path), h5py.SoftLink):
        path = posixpath.join(posixpath.dirname(path), link.path)
    return path


def _absent(name: str, group: Any, path: str, link: Any) -> ValueError:
    """Name the file that a broken link needs, even behind further links."""
    import h5py

    where = posixpath.join(group.name, path)
    for _ in range(MOST_LINKS):
        if not isinstance(link, h5py.SoftLink):
            break
        where = posixpath.join(posixpath.dirname(where), link.path)
        while (link := _link(group.file, where)) is None and where != "/":
            where = posixpath.dirname(where)
    if isinstance(link, h5py.ExternalLink):
        try:  # following the link would hide the cause
            with h5py.File(Path(group.file.filename).parent / link.filename, "r") as other:
                other[link.path]
        except (KeyError, OSError, RuntimeError) as error:
            return unreadable(name, error, f"{link.path} from {link.filename}")
    return ValueError(f"{name}: the link {path} leads nowhere; pick an array, as in {name}::NAME")
