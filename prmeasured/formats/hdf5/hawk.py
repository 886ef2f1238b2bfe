"""The HDF5 layout of Hawk and its library, libspimage (https://github.com/FXIhub/libspimage)."""

from typing import Any

import numpy as np

from prmeasured.formats.source import Request, Source, all_at_once


def wrote(file: Any) -> bool:
    return all(name in file for name in ("real", "mask", "phased", "scaled", "shifted"))


def read(request: Request, file: Any) -> Source:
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
