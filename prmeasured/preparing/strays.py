"""Spots of light that are no part of the pattern, such as a reflection or another grain's peak.

Diffraction from anything with an edge has fringes and long tails, and such a spot has neither.
"""

import numpy as np

from prlib.plumbing.checks import Shape
from prlib.problem import Array
from prmeasured.pixels import Pixel, Pixels, Reader, Why, Window, highest
from prmeasured.preparing import centring

REACH = 48  # pixels from a spot that are looked at
EDGE = 2.2  # times the radius at a quarter of the height: there a Gaussian is down to a thousandth
BARE, AROUND = 10, 0.7  # a spot is so many times brighter than this share of what lies around it
PHOTONS = 30  # the fewest in a spot's brightest pixel
MARGIN = 1.4  # times that radius is left out, as the pattern beneath may be fainter still
RICHER = 2  # times more light lies around the pattern's peak than around a spot
UNMATCHED = 4  # times fainter than a spot is all else that lies as far out


def other_peak(read: Reader, shape: Shape, top: Pixel, axis: int) -> tuple[Pixel, Reader] | None:
    """If `top` is a stray spot: the pattern's own peak, and a reader that leaves out the spot."""
    if len(shape) < 2:
        return None
    sides = [1 if len(shape) == 3 and i == axis else 2 * REACH + 1 for i in range(len(shape))]

    def about(pixel: Pixel, reader: Reader) -> Array:
        pixels = reader(Window.about(shape, pixel, sides, periodic=False))
        return np.where(pixels.measured, pixels.values, np.nan).squeeze()

    if (radius := _radius(about(top, read), (REACH, REACH))) is None:
        return None

    def without_spot(window: Window) -> Pixels:
        pixels, index = read(window), window.index_of(top)
        box = tuple(
            slice(None) if n == 1 else slice(max(i - radius, 0), max(i + radius + 1, 0))
            for i, n in zip(index, sides, strict=True)
        )
        why = pixels.why.copy()
        why[box] = np.maximum(why[box], Why.MASKED)
        return Pixels(pixels.values, why)

    peak = centring.brightest(without_spot, shape, axis)
    apart = centring.distances(peak, top, shape)[np.greater(sides, 1)]
    if apart.max() <= 2 * radius:
        return None
    spot, pattern = about(top, without_spot), about(peak, without_spot)
    distance = _distances(spot.shape, (REACH, REACH))
    base = min(np.nanquantile(each, 0.25) for each in (spot, pattern))
    spot, pattern = (each[distance <= 3 * radius] - base for each in (spot, pattern))
    # The root, so that a few bright pixels count for less than many faint ones.
    faint, rich = (np.nansum(np.sqrt(np.maximum(each, 0))) for each in (spot, pattern))
    return (peak, without_spot) if rich > RICHER * faint else None


def far_spot(pixels: Pixels, axis: int, origin: Pixel) -> Array | None:
    """The pixels that a stray spot covers, in every frame of a pattern with this origin."""
    signal = pixels.signal
    if signal.ndim < 2:
        return None
    image = np.where(pixels.measured, signal, np.nan)
    if signal.ndim == 3:
        image, origin = np.fmax.reduce(image, axis), (*origin[:axis], *origin[axis + 1 :])
    light = np.nan_to_num(image - np.nanmedian(image))
    out = _distances(image.shape, origin)
    spot = highest(light * out**3)  # the tails of a pattern fall off about so fast
    near = _distances(image.shape, spot)
    spot = highest(np.where(near <= out[spot] / 4, light, 0))
    if (radius := _radius(image, spot)) is None or out[spot] <= radius:
        return None
    # The orders of a grating are bare too, but they come in pairs.
    others = (out > 0.8 * out[spot]) & (_distances(image.shape, spot) > radius)
    if not light[spot] > UNMATCHED * light[others].max(initial=0):
        return None
    covered = _distances(image.shape, spot) <= MARGIN * radius
    if out[spot] <= MARGIN * radius or light[covered].max() > light[spot]:
        return None  # it is a shoulder of the pattern's own peak
    return covered if signal.ndim == 2 else np.expand_dims(covered, axis)


def _radius(image: Array, spot: Pixel) -> int | None:
    """Where the spot ends, if it is bright and has nothing around it. NaN is unmeasured."""
    distance, light = _distances(image.shape, spot), image - np.nanquantile(image, 0.25)
    height = light[spot]
    if not height > PHOTONS * light[light > 0].min(initial=np.inf):
        return None
    radius = int(np.ceil(EDGE * distance[light < height / 4].min(initial=REACH)))
    ring = light[(distance > radius) & (distance <= 1.25 * radius + 1) & np.isfinite(light)]
    return radius if ring.size and BARE * np.quantile(ring, AROUND) < height else None


def _distances(shape: Shape, pixel: Pixel) -> Array:
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    return np.hypot(rows - pixel[0], columns - pixel[1])
