"""Which of a file's arrays is the data, and which are its mask and its support."""

import re
from collections.abc import Callable

from prlib.plumbing.checks import Shape
from prmeasured.formats.source import Request, Source, some

Shapes = dict[str, Shape]
USUAL_NAMES = {
    "data": ("data", "iobs"),
    "flat": (
        *("flat", "flatfield", "flat_field", "gain", "gain_map"),
        *("white", "whitefield", "white_field", "data_white"),
    ),
    "dark": ("dark", "data_dark", "background"),
    "mask": ("mask", "pixel_mask"),
    "support": ("support",),
}
# Such as pixel_mask_2, flatField, data_dark and gain_map.
CALIBRATION = re.compile(
    r"(.*[_ -]|pixel|badpixel)?(mask|support|flat|dark|white|gain|background|error|variance)"
    r"[_ -]?(field|frame|image|map|current|data)?s?[_ -]?\d*"
)


def last(key: str) -> str:
    return key.rpartition("/")[2].lower()


def rank(shape: Shape) -> int:
    return sum(n > 1 for n in shape)


def is_calibration(key: str) -> bool:
    """Whether the name is that of a mask, a flat field or the like, and so never of a pattern."""
    return bool(CALIBRATION.fullmatch(last(key.removesuffix("/data"))))


def candidates(role: str, shapes: Shapes) -> list[str]:
    """The arrays that could play `role`."""
    # Beside a grid, a list of numbers is an axis or a log.
    grids = [k for k in shapes if rank(shapes[k]) >= 2] or [k for k in shapes if rank(shapes[k])]
    if role == "data":
        grids = [k for k in grids if not is_calibration(k)]
    elif len(grids) == 1:  # saved on its own, a support may be called "mask"
        return grids
    if usual := [k for k in grids if last(k) in USUAL_NAMES[role]]:
        return usual
    others = [name for other, names in USUAL_NAMES.items() if other != role for name in names]
    rest = [k for k in grids if last(k) not in others]
    # A dark or a flat in a file of its own may be laid out like the data.
    return candidates("data", shapes) if role == "dark" or (role == "flat" and not rest) else rest


def pick(request: Request, shapes: Shapes) -> str:
    """The array that was asked for by name, or else the only one that suits its role."""
    name, _, role, key, _ = request
    if key is not None:
        if key in shapes:
            return key
        raise ValueError(f"{name}: it has no array called {key}; {listing(name, shapes)}")
    found = candidates(role, shapes)
    if len(found) == 1:
        return found[0]
    cause = "several arrays could" if found else "no array in it seems to"
    listed = listing(name, {k: shapes[k] for k in found or shapes if rank(shapes[k])})
    raise ValueError(f"{name}: {cause} be the {role}; {listed}")


def listing(name: str, shapes: Shapes) -> str:
    if not shapes:
        return "save the values as a plain array of numbers"
    keys = sorted(shapes, key=lambda key: rank(shapes[key]) < 2)
    return f"pick one of {some([f'{key} {shapes[key]}' for key in keys])}, as in {name}::{keys[0]}"


def named_arrays(request: Request, shapes: Shapes, source: Callable[[str], Source]) -> Source:
    """One array of a file that holds several, with any mask and support that lie beside it."""
    key, role = pick(request, shapes), request.role
    found = source(key)
    found.key = key
    if len(shapes) > 1:
        found.notes.append(f"Read {key} as the {role}.")
    for other in shapes if role == "data" else ():
        if other != key and other.rpartition("/")[0] == key.rpartition("/")[0]:
            if last(other) in USUAL_NAMES["mask"]:
                found.masks.append(source(other))
            elif last(other) in USUAL_NAMES["support"]:
                found.support = source(other)
    return found
