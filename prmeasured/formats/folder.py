"""A folder of numbered frames, in any of the other formats."""

import re
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from prmeasured.findings import Finding, Weight
from prmeasured.formats.source import Request, Source, all_at_once, some, stacked
from prmeasured.pixels import Why


def read(
    request: Request, files: Iterable[Path], open_file: Callable[[Path, str, ExitStack], Source]
) -> Source:
    """The one numbered series among `files`. FOLDER::PATTERN narrows the choice."""
    name, paths = request.name, _series(request, files)

    def frame(i: int) -> Source:
        with ExitStack() as stack:  # a long scan would use up the open files
            one = open_file(paths[i], request.role, stack)
            pixels = one.pixels()
            for mask in one.masks:
                bad = mask.bad(tuple(slice(0, n) for n in mask.shape))
                pixels = pixels.without(bad, Why.MASKED)
        return all_at_once(one.name, one.shape, lambda: pixels).like(one)

    source = stacked(name, len(paths), frame)
    source.key = request.key
    source.files += paths
    source.notes.append(f"{len(paths)} frames, from {paths[0].name} to {paths[-1].name}.")
    if len(np.unique(np.diff([_numbers(path) for path in paths], axis=0), axis=0)) > 1:
        saw = f"the frames in {name} are not numbered evenly"
        saw += ", so some may be absent or from another scan"
        did = "they are taken as evenly spaced"
        source.notes.append(Finding(saw, did, weight=Weight.WARNING, check="uneven_numbers"))
    return source


def _series(request: Request, files: Iterable[Path]) -> list[Path]:
    name = request.name
    series: dict[str, list[Path]] = {}
    for path in sorted(files):
        hidden = path.name.startswith(".")
        if not hidden and _numbers(path) and fnmatch(path.name, request.key or "*"):
            series.setdefault(_family(path).lower().replace(".tiff", ".tif"), []).append(path)
    # Beside a scan, a single numbered file is its log or its dark frame.
    series = {family: paths for family, paths in series.items() if len(paths) > 1} or series
    if not series:
        raise ValueError(f"{name}: it holds no numbered frames; name them as in frame_1.tif")
    if len(series) > 1:
        patterns = [_family(paths[0]) for paths in series.values()]
        raise ValueError(
            f"{name}: it holds several series ({some(patterns)}); "
            f"pick one, as in '{name}::{patterns[0]}'"
        )
    return sorted(*series.values(), key=_numbers)


def _family(path: Path) -> str:
    return re.sub(r"\d+", "*", path.stem) + path.suffix


def _numbers(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", path.stem)]
