"""How well each pixel follows from its neighbours.

The transform of the intensities is the object's autocorrelation. With oversampling that leaves part
of the grid empty, and then each pixel is a fixed weighted sum of its neighbours, but for noise.
This fails for a root or a logarithm of the intensities, under a mosaic, and on too coarse a grid.
"""

from collections.abc import Callable

import numpy as np
import scipy

from prlib.problem import Array
from prmeasured.pixels import Pixels
from prmeasured.preparing.faults import frames

Curve = Callable[[Array], Array]
NEAR, MIDDLING, WIDE = 3, 5, 7  # pixels a side of a patch, from a rough prediction to a precise one
PER_PIXEL = 2, 6  # the fewest and the most patches, for each pixel that one has
BRIGHTEST = 0.25  # the share of the patches that may be used, as noise rules the faint ones
STRIDES = 1, 2, 3, 5, 8  # where a fringe is many pixels wide, near neighbours differ only by noise
STRAIGHTER = 0.85  # of the error. Where the values are linear, a curve leaves about 1 or more.
COUNTS = 20  # different values: so many do not all turn into whole numbers by chance
ROUNDED, DIGITS = 0.6, 1e-3  # by how much a whole number may miss its step, and any other, in it
EXACT = 1e-3  # an error that is too small to improve on
LEVELS = np.r_[0, np.geomspace(1e-9, 1, 4000)]  # at which a curve is inverted
AT_ONCE = 10  # curves, which then take 5 MB
GAMMAS = 1.4, 1.6, 1.8, 2, 2.2, 2.4, 2.7, 3
RANGES = np.geomspace(3, 40, 28)  # that a logarithm may span, in powers of e


def patches(pixels: Pixels, side: int) -> tuple[Array, ...] | None:
    """The index of the brightest squares that are measured throughout, with a row for each.

    The pixels have three axes, of which the first counts the frames.
    """
    whole = scipy.ndimage.minimum_filter(pixels.measured, (1, side, side), mode="constant")
    # An even side favours no colour of a mosaic.
    light = scipy.ndimage.uniform_filter(pixels.signal, (1, side + 1, side + 1))[whole]
    fewest, most = np.multiply(PER_PIXEL, side**2)
    if np.count_nonzero(light > 0) < fewest:
        return None
    count = int(np.clip(BRIGHTEST * len(light), fewest, most))
    chosen = np.flatnonzero(whole)[np.argpartition(light, -count)[-count:]]
    frame, row, column = (i[:, None] for i in np.unravel_index(chosen, whole.shape))
    down, right = np.indices((side, side)).reshape(2, -1) - side // 2
    return frame, row + down, column + right


def in_frames(pixels: Pixels, axis: int) -> Pixels:
    """With the frames first, and 1 as the highest value."""
    scaled = Pixels(pixels.signal / (np.abs(pixels.signal).max() or 1), pixels.why)
    return scaled.map(lambda array: frames(array, axis))


def errors(values: Array, units: Array) -> Array:
    """By how many of its `units` the best such sum misses the middle of each patch."""
    middle = values.shape[-1] // 2
    steps = (values - values[..., [middle]]) / np.where(units > 0, units, np.inf)[..., None]
    pairs = (steps + steps[..., ::-1])[..., :middle] / 2  # as an autocorrelation is symmetric
    # The weights add up to 1, so the last pair takes what the others leave.
    last, others = pairs[..., -1:], pairs[..., :-1] - pairs[..., -1:]
    across = others.swapaxes(-1, -2)
    weights = np.linalg.pinv(across @ others, 1e-12, hermitian=True) @ (across @ last)
    return (last - others @ weights)[..., 0]


def roughness(values: Array) -> Array:
    """The errors as shares of each patch's level. An uneven gain of 20% gives 0.25 on average."""
    return np.abs(errors(values, values.mean(axis=1)))


def improvements(pixels: Pixels, axis: int, curves: list[Curve]) -> Array:
    """The error with each curve, as a share of that with none, at the stride that shows most.

    A curve is given values from 0 to 1.
    """
    best, pixels = np.ones(len(curves)), in_frames(pixels, axis)
    every: list[Curve] = [lambda v: v, *curves]
    for stride in STRIDES:
        sparse = pixels.map(lambda array: array[:, ::stride, ::stride])  # noqa: B023
        if (index := patches(sparse, WIDE)) is None:
            break
        values = np.maximum(sparse.values[index], 0)
        batches = (every[i : i + AT_ONCE] for i in range(0, len(every), AT_ONCE))
        before, *after = np.concatenate([_missed(values, batch) for batch in batches])
        if before > EXACT and min(after) / before < best.min():
            best = np.divide(after, before)
    return best


def _missed(values: Array, curves: list[Curve]) -> Array:
    """The error of a prediction that is made after each curve and taken back, so all compare."""
    level, curved = values.mean(axis=1), np.array([curve(values) for curve in curves])
    # As photon noise has it, but a few patches that outweighed the rest would fit any curve.
    trust = np.sqrt(np.minimum(level, np.quantile(level, 0.75))) + 1e-30
    units, middle = curved.std(axis=-1) / trust, values.shape[1] // 2
    guesses = zip(curved[..., middle] + errors(curved, units) * units, curves, strict=True)
    predicted = [np.interp(guess, curve(LEVELS), LEVELS) for guess, curve in guesses]
    return np.average(np.abs(predicted - values[:, middle]) / (values.std(axis=1) + 1e-9), 1, trust)


def gamma(pixels: Pixels, axis: int) -> float:
    """The power that makes the values linear. It is infinite for a logarithm."""
    if known := _of_counts(pixels.signal) or _of_steps(pixels.signal):
        return known
    curves: list[Curve] = [lambda v, g=g: v**g for g in GAMMAS]  # type: ignore[misc]
    curves += [lambda v, r=r: np.exp(r * (v - 1)) for r in RANGES]  # type: ignore[misc]
    left = improvements(pixels, axis, curves)
    return dict(enumerate(GAMMAS)).get(int(left.argmin()), np.inf) if left.min() < STRAIGHTER else 1


def _of_counts(values: Array) -> float | None:
    """The same, for the root or the logarithm of whole numbers, which leaves no doubt."""
    low = np.unique(values[(values > 0) & (values < 30) & (values != values.round())])[:COUNTS]
    for found, counts in ((2, low**2), (np.inf, np.exp(low)), (np.inf, 10**low)):
        whole = np.abs(counts - counts.round()) < 0.01
        if len(np.unique(counts.round()[whole & (counts < 1e4)])) == COUNTS:
            return found
    return None


def _of_steps(values: Array) -> float | None:
    """The same, where the lowest values are those of 1, 2, 3 and more photons in any unit."""
    low, photons = np.unique(values[values > 0])[:COUNTS].astype(float), np.arange(1, COUNTS + 1)
    if len(low) < COUNTS or low[-1] / COUNTS > low[0]:  # a root rises more slowly than that
        return None
    power, unit = np.polyfit(np.log(photons), np.log(low), 1, w=low / low[-1])
    allowed = ROUNDED if (low == low.round()).all() else DIGITS * low[0]
    fits = np.abs(np.exp(unit) * photons**power - low).max() < allowed
    return round(1 / power, 2) if fits and 1 / GAMMAS[-1] < power < 1 / GAMMAS[0] else None
