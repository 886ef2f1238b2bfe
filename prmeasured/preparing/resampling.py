"""Binning and shifting a pattern, and carrying a support over to the cropped or binned grid."""

import numpy as np

from prlib.plumbing.checks import Shape
from prlib.problem import Array
from prmeasured.pixels import Pixel, Pixels, Why, Window

TAPS = np.arange(-5, 7)  # the pixels that a value between pixels 0 and 1 is drawn from
BAND = 0.45  # cycles a pixel: the finest fringes of an object that spans so much of the grid
DAMPING = 1e-4  # the noise that the interpolation allows for, as a share of the power


def window(shape: Shape, centre: Pixel, sides: Shape, bins: Shape, periodic: bool) -> Window:
    """The pixels that `binned` turns into `sides` bins, the middle one centred on `centre`."""
    N, n = np.array(bins), np.array(sides)
    low, length = centre - N * (n // 2) - N // 2, N * n + (N % 2 == 0)
    return Window(shape, tuple(low.tolist()), tuple(length.tolist()), periodic)


def binned(pixels: Pixels, bins: Shape) -> Pixels:
    """Sums of N pixels along each axis. A bin with an unmeasured pixel in it is unmeasured.

    For an even N, neighbouring bins share a pixel half and half. Otherwise no bin could be centred
    on the origin, and the object's phase would be tilted.
    """
    for axis, N in enumerate(bins):
        if N == 1:
            continue
        values, why = pixels.map(lambda array: np.moveaxis(array, axis, -1))  # noqa: B023
        weights = np.ones(N) if N % 2 else np.r_[0.5, np.ones(N - 1), 0.5]
        values, why = (
            np.lib.stride_tricks.sliding_window_view(array, len(weights), -1)[..., ::N, :]
            for array in (values, why)
        )
        # A bin that merely overhangs the detector's edge is scaled up from the rest.
        inside = why != Why.BEYOND
        sums = (values * inside) @ weights * (N / np.maximum(inside @ weights, 0.5))
        reasons = np.maximum((why * inside).max(axis=-1), why[..., N // 2])
        pixels = Pixels(np.moveaxis(sums, -1, axis), np.moveaxis(reasons, -1, axis))
    return pixels


def shifted(pixels: Pixels, offset: Array, periodic: bool) -> Pixels:
    """What lies `offset` further on. Beside an unmeasured pixel, a value between is unmeasured."""
    shape, whole = pixels.values.shape, np.floor(offset).astype(int)
    between = offset > whole
    low = np.where(between, whole + TAPS[0], whole)
    sides = np.where(between, np.add(shape, len(TAPS) - 1), shape)
    pixels = pixels.cut(Window(shape, tuple(low.tolist()), tuple(sides.tolist()), periodic))
    for axis in np.flatnonzero(between).tolist():
        pixels = _interpolated(pixels, axis, offset[axis] - whole[axis])
    return pixels


def _interpolated(pixels: Pixels, axis: int, fraction: float) -> Pixels:
    """The best linear estimate of a band-limited signal, from the taps that are measured."""
    values, why = (
        np.lib.stride_tricks.sliding_window_view(array, len(TAPS), axis)
        for array in (pixels.signal, pixels.why)
    )
    bits = 2 ** np.arange(len(TAPS))
    codes = sum(bit * (why[..., i] == Why.MEASURED) for i, bit in enumerate(bits))
    covariance = np.sinc(BAND * (TAPS[:, None] - TAPS)) ** 2 + DAMPING * np.eye(len(TAPS))
    wanted, weights = np.sinc(BAND * (TAPS - fraction)) ** 2, np.zeros((2 * bits[-1], len(TAPS)))
    for code in np.unique(codes):
        used = code & bits > 0
        weights[code, used] = np.linalg.solve(covariance[np.ix_(used, used)], wanted[used])
    found = sum(weights[codes, i] * values[..., i] for i in range(len(TAPS)))
    return Pixels(np.maximum(found, 0), why[..., np.isin(TAPS, (0, 1))].max(axis=-1))


def coarsened(support: Array, shape: Shape, bins: Shape) -> Array:
    """Cropping makes the object's pixels larger, and binning keeps the middle of its field."""
    places = []
    for i, new, old, N in zip(np.nonzero(support), shape, support.shape, bins, strict=True):
        if np.unique(i).size * N > old:
            raise ValueError(
                f"the support spans over 1/{N} of the grid, which is all that binning leaves; "
                "use a smaller --bin"
            )
        places.append((np.rint(i * N * new / old).astype(int) - (N - 1) * new // 2) % new)
    coarse = np.zeros(shape, bool)
    coarse[tuple(places)] = True
    return coarse
