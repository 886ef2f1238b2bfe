"""The paper's two phase objects, and our stand-in for its third. Arrays are indexed [y, x]."""

from importlib import resources

import numpy as np

from prlib.plumbing import checks
from prlib.problem import Array


def grid(size: int) -> tuple[Array, Array]:
    """x and y at the cell centres of [-1, 1]². They give the paper's σ = 8.456."""
    size = checks.count("size", size, 8)
    centres = (np.arange(size) + 0.5) * 2 / size - 1
    x, y = np.meshgrid(centres, centres)
    return x, y


def _samples(size: int, offset: float) -> tuple[Array, Array]:
    """x and y at `offset` of a pixel from each cell's lower left corner."""
    x, y = grid(size)
    shift = (checks.number("offset", offset) - 0.5) * 2 / size
    return x + shift, y + shift


def _phase_object(xi: Array, strength: float) -> Array:
    """exp(iξ) on the cells of the paper's triangle."""
    x, y = grid(len(xi))
    triangle = (x >= 0) & (y >= 0) & (x + y <= 0.97)
    return np.where(triangle, np.exp(1j * checks.number("strength", strength) * xi), 0)


def phase_object_1(size: int = 256, strength: float = 1.0, offset: float = 0.5) -> Array:
    """ξ = (2π)² [(x/b)² + (y/c)²], times `strength`. It has a deep trap far from the solution.

    ξ is sampled at each cell's centre, or with `offset=0` at its corner. The support is the same.
    """
    x, y = _samples(size, offset)
    b, c = 1.5515, -1.835
    return _phase_object((2 * np.pi) ** 2 * ((x / b) ** 2 + (y / c) ** 2), strength)


def phase_object_2(size: int = 256, strength: float = 1.0, offset: float = 0.5) -> Array:
    """ξ = 2π [(x − b)³ + (y − c)² + x²y³/(c²b³)], times `strength`. It stagnates in stripes."""
    x, y = _samples(size, offset)
    b, c = -0.3515, 0.535
    xi = 2 * np.pi * ((x - b) ** 3 + (y - c) ** 2 + x**2 * y**3 / (c**2 * b**3))
    return _phase_object(xi, strength)


def real_object(size: int = 256) -> Array:
    """A stand-in for the paper's unpublished picture, with the same σ = 5.06.

    It is a quarter disc of the Hubble eXtreme Deep Field (NASA, public domain).
    """
    return quarter_disc(photograph("deep-field-128.png", size), size)


def photograph(name: str, size: int) -> Array:
    """One of the package's grey pictures, to fill a quadrant of a grid of this `size`."""
    from PIL import Image  # here, so that the numerical core loads no file reader

    side = len(grid(size)[0][size // 2 :])
    with (resources.files("prlib") / "data" / name).open("rb") as file:
        image = Image.open(file).convert("F").resize((side, side), Image.Resampling.BOX)
    return np.asarray(image, float) / 255


def quarter_disc(picture: Array, size: int) -> Array:
    """The picture in the upper right quadrant, cut to the support of the paper's real object."""
    f = np.pad(picture, (size - len(picture), 0))
    return np.where(np.hypot(*grid(size)) <= 128.42 / 128, f, 0)
