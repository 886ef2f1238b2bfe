"""Finding a pattern's origin, and the pixel to centre it on.

The limits are rules of thumb, which `test_measured_steps.py` tries on simulated patterns.
"""

import math

import numpy as np
import scipy

from prlib.plumbing import checks
from prlib.problem import Array
from prmeasured.pixels import Pixel, Pixels, Reader, Why, Window, around, highest
from prmeasured.preparing import faults

SLAB = 2**22  # pixels read at once in the search for the peak
CLEAR = 0.1  # speckle that is equally bright everywhere leans by less than this
NEAR = {1: 257, 2: 257, 3: 65}  # pixels a side in which a hidden centre is sought
# Correlations of a pattern with its own inversion. A real object's is 1, and strain lowers it.
SYMMETRIC, NEARLY_SYMMETRIC = 0.9, 0.8
SUPPORTED = 5  # times the median around it: as much of a pixel as counts towards the peak
WRAPPED = 50  # a pattern wraps if each side of the corner reaches the peak's height over this
DARK = 100  # times fainter than the brightest pixel
DEAD = 2  # the most pixels in a frame that are a dead spot, and not a beamstop or a gap
PLATEAU = 0.8  # the share of all clipped pixels that lie in a saturated peak
OVERLAP = 0.4  # the share of the signal that must have a mirror image: less correlates by accident


def detect_origin(amplitudes: Array) -> str | None:
    """Whether the signal gathers in the "centre" or the "corner". None if that is unclear."""
    weight = np.maximum(amplitudes / amplitudes.max() - np.median(amplitudes) / amplitudes.max(), 0)
    leanings = []
    for axis, n in enumerate(weight.shape):
        profile = np.moveaxis(weight, axis, 0).reshape(n, -1).sum(axis=1)
        leanings.append(profile @ np.cos(2 * np.pi * np.arange(n) / n) / (profile.sum() or 1))
    if np.mean(leanings) > CLEAR and min(leanings) > -CLEAR:
        return "corner"
    if np.mean(leanings) < -CLEAR and max(leanings) < CLEAR:
        return "centre"
    return None


def origin_pixel(shape: checks.Shape, origin: str) -> Pixel:
    return tuple(n // 2 if origin == "centre" else 0 for n in shape)


def distances(a: Pixel, b: Pixel, shape: checks.Shape) -> Array:
    """How far apart two pixels are along each axis of the periodic grid."""
    apart = np.abs(np.subtract(a, b))
    return np.minimum(apart, shape - apart)


def brightest(read: Reader, shape: checks.Shape, axis: int) -> Pixel:
    """The brightest pixel that has bright neighbours in its frame, as a hot pixel has none."""
    rows = max(1, SLAB // math.prod(shape[1:]))
    best, peak = (-np.inf, -np.inf), (0,) * len(shape)
    for first in range(0, shape[0], rows):
        low, high = max(first - 1, 0), min(first + rows + 1, shape[0])
        slab = Window(shape, (low, *(0 for _ in shape[1:])), (high - low, *shape[1:]))
        score, index = _best_supported(read(slab), axis)
        if score > best:
            best, peak = score, slab.place(index)
    # The very top of a sharp peak has no neighbours of its own height.
    near = Window.about(shape, peak, [min(9, n) for n in shape], periodic=True)
    pixels = read(near)
    values = np.where(faults.hot(pixels, axis, None)[0], 0, pixels.signal)
    inner = Window.middle(near.sides, [3] * len(shape))
    values = Pixels.of(values).cut(inner).values
    if not values.max() > values[(1,) * len(shape)]:
        return peak
    return near.place(inner.place(highest(values)))


def _best_supported(pixels: Pixels, axis: int) -> tuple[tuple[float, float], Array]:
    """The highest value, with each capped by the median around it, and its place."""
    signal = pixels.signal
    # Only the brightest hundredth can win.
    sample = signal.ravel()[:: signal.size // 20_000 * 2 + 1]
    base, high = np.quantile(sample, [0.5, np.clip(1 - 1024 / signal.size, 0, 0.99)])
    places = np.vstack([np.argwhere(signal > high), highest(signal)])
    steps = np.argwhere(np.ones((3,) * signal.ndim)) - 1
    steps = steps[steps[:, axis] == 0] if signal.ndim == 3 else steps
    nearby = signal[tuple(np.moveaxis((places[:, None] + steps) % signal.shape, -1, 0))]
    values = signal[tuple(places.T)]
    scores = np.minimum(values - base, SUPPORTED * (np.median(nearby, axis=1) - base))
    best = np.lexsort((values, scores))[-1]
    return (scores[best], values[best]), places[best]


def wraps(read: Reader, shape: checks.Shape, pixel: Pixel, axis: int) -> bool:
    """Whether the pattern about `pixel` goes on at the far edges, as it does from a corner."""
    zero = (0,) * len(shape)
    if (distances(pixel, zero, shape) > np.maximum(np.divide(shape, 4), 1)).any():
        return False
    sides = [min(n, max(n // 2, 2), NEAR[len(shape)]) for n in shape]
    pixels = read(Window.about(shape, zero, sides, periodic=True))
    values = np.where(faults.spikes(pixels, axis), 0, pixels.signal)
    base = np.quantile(values, 0.25)
    height = read(Window(shape, pixel, (1,) * len(shape))).signal.max() - base
    halves = (np.split(values - base, [n // 2], i) for i, n in enumerate(sides))
    return all(half.max() >= height / WRAPPED for pair in halves for half in pair)


def centre(
    read: Reader, shape: checks.Shape, peak: Pixel, origin: str, axis: int
) -> tuple[Pixel | None, str]:
    """Where to centre, given the brightest measured pixel, and why. None if that is unclear.

    Behind a beamstop, a gap or saturation, the brightest pixel is only a neighbour of the peak.
    """
    sides = tuple(min(n, NEAR[len(shape)]) for n in shape)
    near = Window.about(shape, peak, sides, periodic=origin == "corner")
    if not near.periodic:
        if any(n > 2 and i in (0, n - 1) for i, n in zip(peak, shape, strict=True)):
            return None, "the brightest pixel lies on the edge, so the peak may be beyond it"
        near = near._replace(low=tuple(np.clip(near.low, 0, np.subtract(shape, sides)).tolist()))
    top, nominal = near.index_of(peak), near.index_of(origin_pixel(shape, origin))
    pixels = read(near)
    pixels = pixels.without(faults.shadow(pixels, axis, top), Why.MASKED)
    found, reason = _centre_among(pixels, top, nominal, axis)
    return None if found is None else near.place(found), reason


def _centre_among(
    pixels: Pixels, top: Pixel, nominal: Pixel, axis: int
) -> tuple[Pixel | None, str]:
    middle, symmetry = most_symmetric(pixels.without(faults.spikes(pixels, axis), Why.HOT))
    guess = tuple(np.where(middle < top, np.ceil(middle), np.floor(middle)).astype(int).tolist())
    hidden = not pixels.measured[guess]
    if not hidden and symmetry >= SYMMETRIC and pixels.values[guess] < pixels.values[top] / DARK:
        return guess, "the centre of symmetry, which is dark"

    # The unmeasured patch over the centre of symmetry, or else the largest beside the brightest.
    holes = scipy.ndimage.label(~pixels.measured)[0]
    labels = [holes[guess]] if hidden else np.setdiff1d(holes[around(top)], 0).tolist()
    if not labels:
        return top, "the peak"
    hole = max((holes == label for label in labels), key=np.count_nonzero)
    if faults.frames(hole, axis).any(axis=0).sum() <= DEAD:
        dead = np.argwhere(hole)
        rivals = [top, *map(tuple, dead[np.abs(dead - top).max(axis=1) == 1].tolist())]
        return max(rivals, key=lambda pixel: _surroundings(pixels, pixel)), "the peak"
    if not hidden and np.abs(middle - top).max() <= 1:
        return top, "the peak"

    places = np.argwhere(hole)
    if symmetry < SYMMETRIC and (np.ptp(places, axis=0) + 1 < hole.shape).all():
        # A patch that is no stripe is a better clue: a beamstop, or a saturated plateau.
        centroid = np.rint(places.mean(axis=0)).astype(int)
        if np.abs(centroid - nominal).max() <= 1:
            return nominal, "the origin, where the peak is hidden"
        clipped = np.isin(pixels.why, (Why.SATURATED, Why.CEILING))
        plateau = clipped[hole].all() and hole.sum() > PLATEAU * clipped.sum()
        if plateau or np.abs(centroid - middle).max() <= 1:
            return tuple(centroid.tolist()), "the middle of the patch that hides the peak"
    if symmetry < (NEARLY_SYMMETRIC if hidden else SYMMETRIC):
        return None, "unmeasured pixels may hide the peak, and the rest is not symmetric about it"
    return guess, f"the centre of symmetry (correlation {symmetry:.2f}), as the peak may be hidden"


def _surroundings(pixels: Pixels, pixel: Pixel) -> float:
    """The mean of the measured pixels around this one."""
    measured = pixels.measured
    measured[pixel] = False
    values = pixels.values[around(pixel)][measured[around(pixel)]]
    return float(values.sum() / max(values.size, 1))


def most_symmetric(pixels: Pixels) -> tuple[Array, float]:
    """The point c, to half a pixel, at which A(x) and A(2c − x) correlate best, and how well.

    Only pairs of measured pixels count. Each sum over them, for every c, is one convolution.
    """
    signal = np.maximum(pixels.signal, 0)
    A = np.sqrt(signal / (signal.max() or 1))
    full = [scipy.fft.next_fast_len(2 * n - 1, real=True) for n in A.shape]
    M, F, F2 = (scipy.fft.rfftn(a, full) for a in (pixels.measured * 1.0, A, A**2))
    pairs, total, squares, products = (
        scipy.fft.irfftn(a * b, full) for a, b in ((M, M), (F, M), (F2, M), (F, F))
    )
    chance = total**2 / np.maximum(pairs, 1)
    variance = squares - chance
    enough = (total > OVERLAP * A.sum()) & (variance > 1e-9)
    correlation = np.where(enough, (products - chance) / np.maximum(variance, 1e-9), -1)
    best = highest(correlation)
    return np.array(best) / 2, float(correlation[best])
