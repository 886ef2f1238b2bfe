"""Faults that no header declares, told from the values alone.

`axis` is the one along which the frames of a volume are stacked.
"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from prlib.measured.pixels import Pixel, Pixels, highest
from prlib.problem import Array

HOT = 20  # times its surroundings. An oversampled peak falls to 0.4 at most within a pixel.
CLUSTER = 4  # the most hot pixels that are recognized side by side
FULL = [2**bits - 1 for bits in range(12, 25)]  # where converters and counters stop


def frames(array: Array, axis: int) -> Array:
    """A view with the frames first. An image is a single frame, and a line a single row."""
    return np.moveaxis(array, axis, 0) if array.ndim == 3 else np.atleast_2d(array)[None]


def plateau(pixels: Pixels) -> Array:
    """The pixels that share the highest value, if they are too many to do so by chance."""
    values = pixels.signal
    top = values.max()
    flat = values == top
    count = np.count_nonzero(flat)
    if count >= 2 and top in FULL:
        return flat
    if count >= 4 and top > 0:
        # Symmetry and low counts repeat values too, but the next lower ones no less often.
        counts = np.unique((values / top).astype(np.float32), return_counts=True)[1]
        if len(counts) >= 64 and count > counts[-4:-1].sum():
            return flat
    return np.zeros_like(flat)


def spikes(pixels: Pixels, axis: int) -> Array:
    """Small groups of pixels that stand further above their surroundings than diffraction can."""
    signal = pixels.signal
    found = np.zeros(signal.shape, bool)
    if signal.ndim == 1 or not signal.max() > 0:
        return found
    floor = np.median(signal[signal > 0])  # among low counts, about one photon
    each = frames(found, axis)
    for marks, frame, measured in zip(
        each, frames(signal, axis), frames(pixels.measured, axis), strict=True
    ):
        lowest = np.maximum(scipy.ndimage.minimum_filter(frame, 5), 0)
        suspects = np.nonzero(frame > HOT * (lowest + floor))
        padded = np.pad(np.where(measured, frame, np.nan), 2, constant_values=np.nan)
        around = -np.sort(-sliding_window_view(padded, (5, 5))[suspects].reshape(-1, 25))
        # The brightest neighbour that cannot belong to the cluster. Gaps leave fewer to ask.
        place = np.ceil(np.isfinite(around).sum(axis=1) * CLUSTER / 25).astype(int)
        usual = np.maximum(around[np.arange(len(around)), place], 0)
        marks[suspects] = frame[suspects] > HOT * (usual + floor)
    # Single photons on a sensitive camera stand out as well, but they are many and alike.
    if each.sum() > len(each) * max(8, each[0].size / 500):
        found &= signal > HOT * np.median(signal[found])
    if len(each) > 2:  # a pixel that is hot in most frames is so in the bright ones too
        each |= each.mean(axis=0) > 0.5
    return found & pixels.measured


def hot(pixels: Pixels, axis: int, origin: Pixel | None) -> tuple[Array, Array]:
    """The spikes that are hot pixels, and those at the origin or the summit, which may be real."""
    found = spikes(pixels, axis)
    central = np.zeros_like(found)
    if found.any():
        rest = np.where(found, 0, pixels.signal)
        summit = highest(rest)
        for pixel in [summit] if origin is None else [summit, origin]:
            central[tuple(slice(max(i - 1, 0), i + 2) for i in pixel)] = True
    return found & ~central, found & central


def blank_frames(pixels: Pixels, axis: int) -> tuple[list[int], list[int]]:
    """Frames of zeros right beside a well-lit one: those that end a scan, and those within it."""
    lit = np.count_nonzero(frames(pixels.signal, axis), axis=(1, 2))
    measured = np.count_nonzero(frames(pixels.measured, axis), axis=(1, 2))
    used = np.flatnonzero(lit)
    if len(lit) < 3 or not used.size:
        return [], []
    bright = lit >= 50
    within = [i for i in range(used[0], used[-1]) if measured[i] and not lit[i] and bright[i - 1]]
    # Zeros at both ends are padding.
    stopped = used[0] == 0 and bright[used[-1]]
    return list(range(used[-1] + 1, len(lit))) if stopped else [], within


def alike(pixels: Pixels, axis: int) -> bool:
    """Whether the frames repeat one pattern. In a volume it changes, and fades towards the ends."""
    measured = frames(pixels.measured, axis)
    taken = measured.any(axis=(1, 2))
    values = frames(pixels.values, axis)[taken][:, measured[taken].all(axis=0)]
    if len(values) < 2 or values.shape[1] < 16 or not values.max() > 0:
        return False
    values = values / values.max()
    values -= np.quantile(values.mean(axis=0), 0.25)  # a background is the same in any scan
    totals, quarter = values.sum(axis=1), max(1, len(values) // 4)
    middle = values[quarter : max(2, len(values) - quarter)].sum(axis=0)
    ends = values.sum(axis=0) - middle
    middle, ends = middle - middle.mean(), ends - ends.mean()
    similar = middle @ ends > 0.95 * np.linalg.norm(middle) * np.linalg.norm(ends)
    return bool(similar and np.quantile(totals, 0.25) > 0.6 * totals.max())


def background(pixels: Pixels) -> float | None:
    """The level that the intensities rest on. Without one, the dark fringes go down to zero."""
    values = pixels.values[pixels.measured]
    if values.size < 256:
        return None
    top = values.max()
    darkest, level = np.quantile(values, [0.02, 0.3])
    raised = 0 < 0.6 * level < darkest and level < top / 2
    return float(level) if raised and level / top > (values / top).mean() / 100 else None
