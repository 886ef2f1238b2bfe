"""NeXus (https://manual.nexusformat.org), and plain HDF5, which merely lacks its attributes."""

import posixpath
import re
from functools import partial
from typing import Any

import numpy as np

from prmeasured.findings import Finding, Weight
from prmeasured.formats import choosing
from prmeasured.formats.choosing import USUAL_NAMES, is_calibration, last, rank
from prmeasured.formats.hdf5.storage import MOST_LINKS
from prmeasured.formats.hdf5.tree import Tree, opened, word
from prmeasured.formats.source import Source, joined, some
from prmeasured.pixels import Box, Pixels, Why

BAD = 0xFFFF  # the higher bits of a pixel_mask are only remarks
PIXEL_MASK = re.compile(r"pixel_mask(_\d+)?")
PART = re.compile(r"(.*)data_(\d{6})")  # an Eiger's master file links to each of its data files
EIGER_DATA = re.compile(r"data/data(_\d{6})?$")  # in parts, or as one virtual dataset
EIGER_CUTOFF = "detectorSpecific/countrate_correction_count_cutoff"  # the most that it reports
FLAT_APPLIED = ("flatfield_applied", "flatfield_correction_applied")  # NeXus's name, and Eiger's


def read(tree: Tree) -> Source:
    request = tree.request
    own = request.role != "data" and any(last(k) in USUAL_NAMES[request.role] for k in tree.arrays)
    parts = _parts(tree) if request.key is None and request.counts and not own else []
    key = parts[0] if parts else _chosen(tree)
    if parts:
        source = _one_after_another(tree, parts)
        source.notes.append(f"Read {len(parts)} data files as one scan, from {key} on.")
    else:
        source = _named(tree, key)
        if len(tree.arrays) > 1:
            source.notes.append(f"Read {key} as the {request.role}.")
    source.key = key
    if request.role == "data":
        source.masks += [tree.source(array) for array in tree.beside(key, "mask")]
        source.support = next(map(tree.source, tree.beside(key, "support")), None)
        describe(tree, key, source)
    # An Eiger keeps the factors by which it multiplies its counts. NeXus itself names no direction.
    if request.role == "flat" and last(key) == "flatfield":
        homes = [each for group in tree.homes(key) for each in (group, group.parent)]
        source.factors = any("detectorSpecific" in group for group in homes)
    return _corrected(tree, key, source) if request.counts else source


def _corrected(tree: Tree, key: str, source: Source) -> Source:
    """NXdata may hold values that stand for (stored + offset) × scaling_factor."""
    for group in tree.homes(key):
        prefixes = [f"{k}_" for k in group if tree.arrays[key] == opened(group, k)]
        if "signal" in group.attrs or word(group.attrs.get("NX_class")) == "NXdata":
            prefixes.append("")  # the deprecated names, which mean other things in other groups
        offset = _number(tree, group, [f"{prefix}offset" for prefix in prefixes], 0)
        factor = _number(tree, group, [f"{prefix}scaling_factor" for prefix in prefixes], 1)
        if (offset, factor) != (0, 1):
            return source.calibrate("NXdata", offset * factor, factor)
    return source


def _number(tree: Tree, group: Any, names: list[str], default: float) -> float:
    """The first of these fields that the group has."""
    field = next((group[name] for name in names if name in group), default)
    if np.size(field) != 1:
        raise ValueError(
            f"{tree.request.name}: {group.name} corrects its values by an array, and not by one "
            "number; apply it, and save the result"
        )
    return float(word(field) or default)


def _named(tree: Tree, key: str) -> Source:
    array = tree.arrays[key]
    is_flags = not tree.request.counts and PIXEL_MASK.fullmatch(last(key))
    return tree.flags(array, BAD) if is_flags else tree.source(array)


def _chosen(tree: Tree) -> str:
    request, shapes = tree.request, tree.shapes(tree.arrays)
    if request.key is not None:
        return choosing.pick(request, shapes)
    found = choosing.candidates(request.role, shapes)
    if request.counts and not any(map(is_calibration, found)):
        if default := _default(tree):
            return default
        groups = dict.fromkeys(posixpath.dirname(key) for key in [*tree.arrays, *tree.broken])
        signals = [key for group in groups if (key := _signal(tree, group))]
        shapes = tree.shapes(signals) or shapes
        certain = signals or any(last(key) == "data" for key in found)
        # What lies behind a broken link could be the data, or another scan.
        for path in tree.broken:
            matters = not certain or last(path) == "data" or "/" not in path
            if matters and not is_calibration(path):
                raise tree.absent(path)
    return choosing.pick(request, shapes)


def _default(tree: Tree) -> str | None:
    """The image that the chain of @default attributes ends in."""
    path = tree.root
    for _ in range(MOST_LINKS):
        group = tree.file.get(path or "/")
        if group is None and path in tree.broken:
            raise tree.absent(path)
        if not hasattr(group, "keys"):
            break
        name = word(group.attrs.get("default"))
        if name is None or "signal" in group.attrs:
            return _signal(tree, path)
        path = posixpath.join(path, name).strip("/")
    return None


def _signal(tree: Tree, path: str) -> str | None:
    """The group's @signal, unless that is only a curve, as a scan's default plot often is."""
    group = tree.file[path or "/"]
    name = word(group.attrs.get("signal"))
    if name is None:  # older files mark the array itself
        inside = {k: tree.arrays.get(posixpath.join(path, k)) for k in group}
        marks = {k: word(a.attrs.get("signal")) for k, a in inside.items() if a is not None}
        name = next((k for k in marks if marks[k] == "1"), None)
    if name is None or is_calibration(name) or (array := tree.get(group, name)) is None:
        return None
    tree.arrays[key := posixpath.join(path, name)] = array
    return key if rank(array.shape) >= 2 else None


def _parts(tree: Tree) -> list[str]:
    """The data files of an Eiger's scan, in their order."""
    matches = [m for path in sorted([*tree.arrays, *tree.broken]) if (m := PART.fullmatch(path))]
    if len({match[1] for match in matches}) != 1 or not matches[0][1].endswith("data/"):
        return []
    for number, match in enumerate(matches, int(matches[0][2])):
        if match[0] in tree.broken:
            raise tree.absent(match[0])
        if int(match[2]) != number:
            raise ValueError(
                f"{tree.request.name}: the scan lacks data_{number:06}; "
                f"copy it again, or pick one part, as in {tree.request.name}::{match[0]}"
            )
    return [match[0] for match in matches]


def _one_after_another(tree: Tree, keys: list[str]) -> Source:
    parts = [tree.source(tree.arrays[key]) for key in keys]
    frame = parts[0].stored_shape[1:]
    if len(frame) < 2 or any(part.stored_shape[1:] != frame for part in parts):
        name = tree.request.name
        raise ValueError(
            f"{name}: its data files are not frames of one size; pick one, as in {name}::{keys[0]}"
        )
    ends = np.cumsum([0, *(part.stored_shape[0] for part in parts)]).tolist()

    def fetch(box: Box) -> Pixels:
        found: list[Any] = []
        for part, start, end in zip(parts, ends, ends[1:], strict=False):
            low, high = max(box[0].start, start), min(box[0].stop, end)
            if low < high:
                found.append(part.fetch((slice(low - start, high - start), *box[1:])))
        return joined(found)

    return Source(tree.request.name, (ends[-1], *frame), fetch)


def describe(tree: Tree, key: str, source: Source) -> None:
    """Add what the detector says of its pixels: its masks, its flat field and its range."""
    groups, raw = tree.homes(key), True
    if not any(_is_detector(group) for group in groups):
        # The frames are kept apart from their detector, which then is the one that fits them.
        others = _detectors(tree, key, source)
        if len(others) > 1:
            names = some([group.name for group in others])
            saw, advice = f"no pixel_mask is used, as {names} all fit the data", "give --mask"
            source.notes.append(Finding(saw, "", advice, Weight.WARNING, "several_masks"))
        groups, raw = others if len(others) == 1 else [], bool(PART.fullmatch(key))
        eiger = tree.file.get(EIGER_DATA.sub("instrument/detector", key))
        is_eiger = hasattr(eiger, "keys") and "detectorSpecific" in eiger
        if is_eiger and (eiger in groups or not _masks(tree, eiger)):
            groups, raw = [eiger], True
    masks = dict.fromkeys(mask for group in groups for mask in _masks(tree, group))
    source.masks += [tree.flags(mask, BAD) for mask in masks]
    said = [str(word(group.get(name))).lower() for group in groups for name in FLAT_APPLIED]
    source.flat_applied = bool({"1", "1.0", "true"}.intersection(said))
    for group in groups if raw else ():  # processed values may have any range
        if (most := float(word(group.get("saturation_value")) or 0)) > 0:
            source.leave_out(partial(np.less, most), Why.SATURATED)
        if (cutoff := float(word(group.get(EIGER_CUTOFF)) or 0)) > 0:
            source.leave_out(partial(np.less_equal, cutoff), Why.SATURATED)
        if least := word(group.get("underload_value")):
            source.leave_out(partial(np.greater, float(least)), Why.GAP)


def _is_detector(group: Any) -> bool:
    marks = ("pixel_mask", "detectorSpecific")
    return word(group.attrs.get("NX_class")) == "NXdetector" or any(name in marks for name in group)


def _detectors(tree: Tree, key: str, source: Source) -> list[Any]:
    """The detectors in the data's entry that could have recorded it."""
    entry = key.partition("/")[0] if "/" in key else ""
    found = [
        tree.file[posixpath.dirname(path).removesuffix("/detectorSpecific") or "/"]
        for path, array in tree.known.items()
        if f"{path}/".startswith(f"{entry}/" if entry else "")
        and PIXEL_MASK.fullmatch(last(path))
        and array.shape[-2:] == source.shape[-2:]
    ]
    return list(dict.fromkeys(found))


def _masks(tree: Tree, detector: Any) -> list[Any]:
    groups = [detector, detector.get("detectorSpecific", {})]
    found = [
        tree.get(group, name) for group in groups for name in group if PIXEL_MASK.fullmatch(name)
    ]
    return [array for array in found if array is not None and array.size > 1]
