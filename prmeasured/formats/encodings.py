"""How a picture's values stand for light. Cameras store about its root, to suit the eye."""

import struct
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from prlib.problem import Array


class Encoding(NamedTuple):
    """`curve` turns a value into light, both as shares of white. `by` says who declares it."""

    name: str
    by: str
    curve: Callable[[Array], Array]


def power(gamma: float, by: str) -> Encoding:
    return Encoding(f"a gamma of {gamma:.3g}", by, lambda values: values**gamma)


def srgb(by: str) -> Encoding:
    return Encoding("sRGB", by, _parametric(2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045))


def declared(profile: bytes | None, exif: Mapping[str, Any]) -> Encoding | None:
    """What an ICC profile says, or else EXIF's `Gamma` or `ColorSpace`."""
    if profile and (curve := _tone_curve(profile)):
        return Encoding("a tone curve", "as its ICC profile says", curve)
    if gamma := exif.get("Gamma"):
        gamma = gamma[0] / gamma[1] if isinstance(gamma, tuple) else gamma
        return power(float(gamma), "as its EXIF says")
    return srgb("as its EXIF says") if exif.get("ColorSpace") == 1 else None


def _tone_curve(profile: bytes) -> Callable[[Array], Array] | None:
    """The curve for grey, or else for green. The usual profiles give all colours the same."""
    (count,) = struct.unpack_from(">I", profile, 128)
    table = struct.iter_unpack(">4sII", profile[132 : 132 + 12 * count])
    tags = {name: profile[start : start + length] for name, start, length in table}
    tag = tags.get(b"kTRC") or tags.get(b"gTRC", b"")
    if tag[:4] == b"curv":
        points = np.frombuffer(tag, ">u2", int.from_bytes(tag[8:12]), 12)
        if len(points) < 2:
            return _parametric(points[0] / 256 if len(points) else 1)
        return lambda values: np.interp(values, np.linspace(0, 1, len(points)), points / 65535)
    if tag[:4] != b"para":
        return None
    kind = int.from_bytes(tag[8:10])
    numbers = np.frombuffer(tag, ">i4", (1, 3, 4, 5, 7)[kind], 12) / 65536
    # Kind 2 adds a constant, which is no light of the pattern.
    return _parametric(*numbers[: 3 if kind == 2 else None])


def _parametric(
    g: float, a: float = 1, b: float = 0, c: float = 0, d: float = 0, e: float = 0, f: float = 0
) -> Callable[[Array], Array]:
    """A power with a straight foot, in the letters of the ICC's specification."""
    return lambda x: np.where(x >= d, np.maximum(a * x + b, 0) ** g + e, c * x + f)
