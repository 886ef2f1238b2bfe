"""Classic shrinkwrap (Marchesini et al. 2003): the support is wherever the object is bright."""

import numpy as np
import scipy

from prlib.problem import Array

BLUR = 1.0  # pixels: the Gaussian that shrinkwrap smooths with
WRAP_EVERY = 10  # iterations between two updates of the support
FIRST_THRESHOLD = 0.04  # of the autocorrelation, which falls off towards its edge
LARGEST = 0.25  # of the grid: a larger support fits any phases, and so never shrinks


def wrapped(f: Array, threshold: float) -> Array:
    """Where the blurred modulus reaches `threshold` times its maximum."""
    blurred = scipy.ndimage.gaussian_filter(np.abs(f), BLUR, mode="wrap", truncate=3)
    support = blurred >= threshold * blurred.max()
    return support if support.mean() <= LARGEST else blurred >= np.quantile(blurred, 1 - LARGEST)


def autocorrelation_support(amplitudes: Array, missing: Array) -> Array:
    """A first support, in the middle of the grid."""
    # A hole in the pattern would ring across the whole grid, so it takes the values at its rim.
    nearest = scipy.ndimage.distance_transform_edt(
        scipy.fft.fftshift(missing), return_distances=False, return_indices=True
    )
    filled = scipy.fft.fftshift(amplitudes)[tuple(nearest)]
    return wrapped(scipy.fft.fftshift(scipy.fft.ifftn(filled**2)), FIRST_THRESHOLD)
