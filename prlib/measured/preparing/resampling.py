"""Binning a pattern, and carrying a support over to the cropped or binned grid."""

import numpy as np

from prlib.measured.pixels import Pixel, Pixels, Why, Window
from prlib.plumbing.checks import Shape
from prlib.problem import Array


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
