"""Undoing what the amplitudes leave open: a shift, a global phase and the twin."""

import numpy as np
import scipy

from prlib.problem import Array


def aligned(f: Array, reference: Array) -> Array:
    """`f` or its twin, shifted and turned in phase to match `reference` as well as it can.

    The amplitudes determine none of these three. The shift may be a fraction of a pixel.
    """
    return alignment(f, reference)[0]


def alignment(f: Array, reference: Array) -> tuple[Array, bool, Array]:
    """The aligned object, whether it is the twin, and the shift."""
    F, R = scipy.fft.fftn(np.asarray(f, complex)), scipy.fft.fftn(np.asarray(reference, complex))
    R /= np.abs(R).max() or 1
    # The twin's transform is the conjugate. Whole pixels alone might favour the wrong one.
    straight, inverted = _best_shift(R * F.conj()), _best_shift(R * F)
    twin = inverted[0] > straight[0]
    shift = (inverted if twin else straight)[1]
    F = scipy.ndimage.fourier_shift(F.conj() if twin else F, shift)
    F *= np.exp(1j * np.angle(np.vdot(F, R)))
    return scipy.fft.ifftn(F, overwrite_x=True), twin, shift


def _best_shift(cross: Array) -> tuple[float, Array]:
    """The height and place of the highest cross-correlation, given its transform."""
    correlation = np.abs(scipy.fft.ifftn(cross, norm="forward"))
    whole = np.array(np.unravel_index(correlation.argmax(), cross.shape), float)
    top = correlation.max() or 1
    # Ever finer grids about the peak. Each is one small transform, an axis at a time.
    shift, offsets = whole, np.linspace(-1, 1, 11)
    for width in (1, 0.2, 0.04, 0.008):
        zoom = cross
        for n, middle in zip(cross.shape, shift, strict=True):
            waves = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(n), middle + width * offsets))
            zoom = np.tensordot(zoom, waves, (0, 0))
        top, place = np.abs(zoom).max(), np.unravel_index(np.abs(zoom).argmax(), zoom.shape)
        shift = shift + width * offsets[list(place)]
    return float(top), shift


def inverted(values: Array, first: int = 0) -> Array:
    """The value at −k for each pixel k of a periodic grid, whose axes begin with the `first`."""
    for axis in range(first, values.ndim):
        values = values.take(-np.arange(values.shape[axis]), axis)
    return values


def to_middle(weights: Array) -> tuple[int, ...]:
    """The roll that brings the centre of mass of a periodic array to the middle of the grid."""
    rolls = []
    for axis, n in enumerate(weights.shape):
        profile = np.moveaxis(weights, axis, 0).reshape(n, -1).sum(axis=1)
        turn = np.angle(profile @ np.exp(2j * np.pi * np.arange(n) / n)) / (2 * np.pi)
        rolls.append(n // 2 - round(turn * n))
    return tuple(rolls)
