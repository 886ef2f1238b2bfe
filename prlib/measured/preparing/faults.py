"""Faults that no header declares, told from the values alone.

`axis` is the one along which the frames of a volume are stacked.
"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from prlib.measured.pixels import Pixel, Pixels, around, highest
from prlib.problem import Array

HOT = 20  # times its surroundings. An oversampled peak falls to 0.4 at most within a pixel.
ALONE = 5  # times its surroundings, for a pixel to count as a single event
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
    # The gaps of 16-bit data need not be the highest values any more in a wider type.
    gaps = values == 65535
    if np.count_nonzero(gaps) >= 8 and gaps.sum() > 0.9 * (np.abs(values - 65535) < 10).sum():
        return gaps
    return np.zeros_like(flat)


def spikes(pixels: Pixels, axis: int) -> Array:
    """Small groups of pixels that stand further above their surroundings than diffraction can."""
    signal = pixels.signal
    if signal.ndim == 1 or not signal.max() > 0:
        return np.zeros(signal.shape, bool)
    floor = np.median(signal[signal > 0])  # among low counts, about one photon
    height = np.zeros(signal.shape, np.float32)
    for heights, frame, measured in zip(
        *(frames(a, axis) for a in (height, signal, pixels.measured)), strict=True
    ):
        lowest = np.maximum(scipy.ndimage.minimum_filter(frame, 5), 0)
        suspects = np.nonzero(frame / ALONE > lowest + floor)
        padded = np.pad(np.where(measured, frame, np.nan), 2, constant_values=np.nan)
        ranked = -np.sort(-sliding_window_view(padded, (5, 5))[suspects].reshape(-1, 25))
        # The brightest neighbour that cannot belong to the cluster. Gaps leave fewer to ask.
        place = np.ceil(np.isfinite(ranked).sum(axis=1) * CLUSTER / 25).astype(int)
        usual = np.maximum(ranked[np.arange(len(ranked)), place], 0)
        heights[suspects] = np.minimum(frame[suspects] / (usual + floor), 2 * HOT)
    found, alone = height > HOT, signal[height > ALONE]
    # Single photons on a sensitive camera stand out as well, but they are many and alike.
    if alone.size > max(8, signal.size / 500):
        found &= signal / HOT > np.median(alone)
    if signal.ndim == 3:  # a pixel that stands out in faint frames is hot in the bright ones too
        found |= found.sum(axis, keepdims=True) >= 3
    return found & pixels.measured


def hot(pixels: Pixels, axis: int, origin: Pixel | None) -> tuple[Array, Array]:
    """The spikes that are hot pixels, and those at the origin or the summit, which may be real."""
    found = spikes(pixels, axis)
    central = np.zeros_like(found)
    if found.any():
        rest = np.where(found, 0, pixels.signal)
        summit = highest(rest)
        for pixel in [summit] if origin is None else [summit, origin]:
            central[around(pixel)] = True
    return found & ~central, found & central


def lost_frames(pixels: Pixels, axis: int) -> Array:
    """Which frames hold only zeros, although the nearest one with signal is well lit."""
    signal = frames(pixels.signal, axis)
    lit = np.count_nonzero(signal, axis=(1, 2))
    if not lit.any():
        return lit > 0
    number, used = np.arange(len(lit)), np.flatnonzero(lit)
    nearest = scipy.ndimage.distance_transform_edt(lit == 0, return_indices=True)[1][0]
    # Dark fringes and padding lie on both sides of the peak.
    mirror = 2 * highest(signal)[0] - number
    mirrored = np.isin(mirror, number[lit == 0]) | ((mirror == len(lit)) & (nearest == 1))
    padding = (used[0] > 0 and used[-1] < number[-1]) & ((number < used[0]) | (number > used[-1]))
    taken = frames(pixels.measured, axis).any(axis=(1, 2))
    return (lit == 0) & (lit[nearest] >= 50) & taken & ~mirrored & ~padding


def alike(pixels: Pixels, axis: int) -> bool:
    """Whether the frames repeat one pattern. In a volume it changes, and fades towards the ends."""
    measured = frames(pixels.measured & ~spikes(pixels, axis), axis)
    taken = measured.any(axis=(1, 2))
    values = frames(pixels.values, axis)[taken][:, measured[taken].all(axis=0)]
    if len(values) < 2 or values.shape[1] < 16 or not values.max() > 0:
        return False
    values = values / values.max()
    values -= np.quantile(values.mean(axis=0), 0.25)  # a background is the same in any scan
    # Sums over many frames, as a single one may hold only a few photons.
    totals = [group.sum() / len(group) for group in np.array_split(values, min(8, len(values)))]
    number = np.arange(len(values))
    middle = np.abs(number - len(values) // 2 + 0.25) < len(values) / 4
    # Odd and even frames of a volume are as alike as noise allows. Its middle and ends are not.
    across, along = (
        _correlation(values[k].sum(0), values[~k].sum(0)) for k in (middle, number % 2 == 0)
    )
    return bool(across > max(0.5, 0.95 * along) and np.quantile(totals, 0.25) > 0.6 * max(totals))


def _correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1))


def shadow(pixels: Pixels, axis: int, top: Pixel) -> Array:
    """A black patch right beside the brightest pixel, such as a beamstop that no mask covers."""
    signal = pixels.signal
    beside = around(top)
    if signal.ndim == 3:
        beside = (*beside[:axis], slice(top[axis], top[axis] + 1), *beside[axis + 1 :])
    black = pixels.measured & (signal < signal[top] / 1000)
    # A sharp peak has black neighbours too, and so has one of a few photons.
    broad = np.count_nonzero(signal[beside] > signal[top] / 20) >= 4
    strong = signal[top] / 100 > signal[signal > 0].min(initial=np.inf)
    if signal.ndim == 1 or not (broad and strong and black[beside].any()):
        return np.zeros_like(black)
    square = np.ones((3, 3), bool)
    black = scipy.ndimage.binary_opening(
        black, np.expand_dims(square, axis) if black.ndim == 3 else square
    )
    patches = scipy.ndimage.label(black)[0]
    return black & np.isin(patches, patches[beside])


def background(pixels: Pixels) -> float | None:
    """The level that the intensities rest on. Without one, the dark fringes go down to zero."""
    values = pixels.values[pixels.measured]
    if values.size < 256:
        return None
    top = values.max()
    darkest, level = np.quantile(values, [0.02, 0.3])
    raised = 0 < 0.6 * level < darkest and level < top / 2
    return float(level) if raised and level / top > (values / top).mean() / 100 else None
