"""CXI (https://github.com/cxidb/CXI), also in the dialects of PyNX and cdiutils."""

import math
import posixpath
import re
from typing import Any

import numpy as np

from prlib.plumbing import checks
from prlib.problem import Array
from prmeasured.findings import Finding
from prmeasured.formats.choosing import last, pick
from prmeasured.formats.hdf5 import nexus
from prmeasured.formats.hdf5.tree import Tree, word
from prmeasured.formats.source import Source, in_memory

# Invalid, saturated, hot, dead, shadowed, bad, missing, noisy. Other bits do not mark bad pixels.
BAD = 0x1 | 0x2 | 0x4 | 0x8 | 0x10 | 0x80 | 0x200 | 0x400
INVALID, INSIDE_SUPPORT = 0x1, 0x10000
HOLDS_AMPLITUDES = {"intensity": False, "unphased amplitude": True, "amplitude": True}
REAL_SPACE = ("real", "direct")
NO_PATTERNS = ("electron density", "autocorrelation")
NO_VOLUME = re.compile(r"identifier|orientation|translation|position")


def describes(file: Any) -> bool:
    """CXI may leave out its version, but NeXus too may call an entry entry_1."""
    marks = {*file.attrs, *getattr(file.get("entry_1"), "attrs", ())}
    is_nexus = marks & {"default", "NX_class"} and not file.filename.lower().endswith(".cxi")
    return "cxi_version" in file or ("entry_1" in file and not is_nexus)


def read(tree: Tree) -> Source:
    request, role = tree.request, tree.request.role
    key = pick(request, tree.shapes(_likely(tree) or tree.arrays))
    array = tree.arrays[key]
    if request.counts:
        source = _pattern(tree, key)
    elif last(key) not in ("mask", "pixel_mask"):
        source = tree.source(array)
    elif role == "mask":
        source = tree.flags(array, BAD if last(key) == "mask" else nexus.BAD)
    else:
        source = tree.source(array).convert(_inside)
    if role == "support":
        source = _uncropped(tree, key, source)
    if (shifted := _told(tree, key, "is_fft_shifted")) is not None:
        source.origin = "corner" if float(shifted) else "centre"
    source.key = key
    source.notes.append(f"Read {key} as the {role}.")
    return source


def _likely(tree: Tree) -> list[str]:
    """The arrays that the specification gives the role."""
    role = tree.request.role
    if tree.request.key is not None:
        return []
    keys = [key for key in tree.arrays if re.match(r"entry_\d+/", key)]
    if role == "dark" and (darks := [key for key in keys if last(key) == "data_dark"]):
        return darks
    if tree.request.counts:
        main = {}
        for entry in (name for name in tree.file if re.fullmatch(r"entry_\d+", name)):
            tree.get(tree.file, entry)  # which refuses a broken link
            for group in (f"{entry}/{k}" for k in tree.file[entry] if re.fullmatch(r"data_\d+", k)):
                if f"{group}/".startswith(f"{tree.root}/".lstrip("/")):
                    tree.get(tree.file, group)
                    main[f"{group}/data"] = tree.get(tree.file, f"{group}/data")
        main = {key: array for key, array in main.items() if array is not None}
        tree.arrays |= main
        return list(main)
    if role == "support" and (supports := [key for key in keys if last(key) == "support"]):
        return supports
    # The mask of a real-space image marks the support, and any other marks bad pixels.
    return [
        key
        for key in keys
        if last(key) == "mask"
        and (_told(tree, key, "data_space") in REAL_SPACE) == (role == "support")
    ]


def _told(tree: Tree, key: str, field: str) -> str | None:
    """What a field beside the array says."""
    words = (word(group.get(field)) for group in tree.homes(key))
    return next((text.lower() for text in words if text), None)


def _pattern(tree: Tree, key: str) -> Source:
    name, array = tree.request.name, tree.arrays[key]
    kind, space = _told(tree, key, "data_type"), _told(tree, key, "data_space")
    # cdiutils describes its images in free words, such as "cropped detector data".
    vouched = space is not None or tree.request.key is not None or "detector" in str(kind)
    if (
        space in REAL_SPACE
        or kind in NO_PATTERNS
        or not (vouched or kind in (None, *HOLDS_AMPLITUDES))
    ):
        raise ValueError(
            f"{name}: {key} is marked as {kind or 'a real-space image'}, and not as a "
            f"diffraction pattern; pick the pattern, as in {name}::NAME"
        )
    source = tree.source(array)
    axes = word(array.attrs.get("axes")) or ""
    if NO_VOLUME.search(axes) and math.prod(array.shape[:-2]) > 1:
        source.shots = axes.split(":")[:-2] == ["experiment_identifier"]
        if not source.shots:
            raise ValueError(
                f"{name}: the axes of {key} are {axes}, so it is a stack of separate views or "
                "detector modules, and not a volume; assemble one pattern from it first"
            )
    if kind == "amplitude":  # phased, so complex or signed
        source.convert(np.abs)
    source.amplitudes = HOLDS_AMPLITUDES.get(kind or "", True if "amplitude" in str(kind) else None)
    if tree.request.role == "data":
        source.masks += [tree.flags(mask, BAD) for mask in tree.beside(key, "mask")]
        nexus.describe(tree, key, source)
        if tree.beside(key, "image_center"):
            saw, advice = "the file's image_center is not used", "--peak sets the centre"
            source.notes.append(Finding(saw, advice=advice, check="unused_centre"))
        if tree.beside(key, "data_dark"):
            saw, advice = "the file's data_dark is not subtracted", "give it as --dark"
            source.notes.append(Finding(saw, advice=advice, check="unused_dark"))
    return source


def _inside(flags: Array) -> Array:
    """The support in a real-space mask, for which PyNX writes 1 and not the specified bit."""
    flags = flags.astype(np.int64)
    return flags == 1 if flags.max() <= 1 else flags & INSIDE_SUPPORT != 0


def _uncropped(tree: Tree, key: str, support: Source) -> Source:
    """PyNX trims a result to its support, and records the shape that it had."""
    path = posixpath.join(posixpath.dirname(key), "process_1/configuration/iobs_shape")
    shape = tuple(int(n) for n in tree.file.get(path, ()))
    if len(shape) != len(support.shape) or np.less(shape, support.shape).any():
        return support
    checks.fits_in_memory(support.name, shape)
    spare = np.subtract(shape, support.shape)
    return in_memory(support.name, np.pad(support.read(), [(n // 2, n - n // 2) for n in spare]))
