"""The slips of a first try that the amplitudes give away. Each check returns advice, or None.

A check takes the amplitudes over their largest, the support and the mask of unmeasured pixels.
"""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

Array = NDArray[Any]
COLOURS = (3, 4)  # the length of a picture's axis of colours
# So many times better must the root fit. Sound patterns came to 1.8, noisy or behind a beamstop,
# and those with too tight a support to 3.1.
BETTER = 10


def centred(A: Array, support: Array, missing: Array) -> str | None:
    """The power lies far from index 0 along every axis, as if the object's sign alternated."""
    correlations = []  # between neighbouring pixels of the object
    for axis, n in enumerate(A.shape):
        if n > max(COLOURS):
            sums = (np.moveaxis(a, axis, 0).reshape(n, -1).sum(1) for a in (A**2, ~missing))
            power = next(sums) / np.maximum(next(sums), 1)
            correlations.append(power @ np.cos(2 * np.pi * np.arange(n) / n) / power.sum())
    # By chance, an object of random phases has a correlation of 1 over the root of its pixels.
    if max(correlations, default=0) > -max(0.1, 3 / np.sqrt(support.sum())):
        return None
    return (
        "the amplitudes look centred, as np.fft.fftshift leaves them, but their origin must lie "
        "at index 0; give np.fft.ifftshift(amplitudes), and shift a mask along with them"
    )


def intensities(A: Array, support: Array, missing: Array) -> str | None:
    """IFT A² is the object's autocorrelation, so it vanishes beyond that of the support."""
    beyond = scipy.fft.irfftn(np.abs(scipy.fft.rfftn(support * 1.0)) ** 2, A.shape) < 0.5

    def outside(values: Array) -> Array:
        return scipy.fft.fftn(beyond * scipy.fft.ifftn(values)).real

    def of_gaps(guess: Array) -> Array:
        values = np.zeros_like(A)
        values[missing] = guess
        return outside(values)[missing]

    def misfit(values: Array) -> float:
        energy = np.sum(values**2)
        if n := np.count_nonzero(missing):  # unmeasured pixels take the values that fit best
            gaps = scipy.sparse.linalg.LinearOperator((n, n), of_gaps, dtype=A.dtype)
            values[missing] = scipy.sparse.linalg.cg(gaps, -outside(values)[missing], maxiter=10)[0]
        return float(np.sum(outside(values) ** 2) / energy)

    as_given = misfit(A**2)
    if not (as_given > 1e-10 and as_given > BETTER * misfit(A.copy())):  # below that is rounding
        return None
    return (
        "the amplitudes look like intensities, as their square root fits the support far better; "
        "give np.sqrt(intensities), or if they are amplitudes, a larger support"
    )


def colours(A: Array, support: Array, missing: Array) -> str | None:
    """A real picture's pattern is symmetric in its own plane. A volume's planes mirror others."""
    axis = int(np.argmin(A.shape))
    if A.ndim != 3 or A.shape[axis] not in COLOURS:
        return None
    plane = tuple({0, 1, 2} - {axis})
    power = np.sum(A**2, axis=plane)
    # A volume of equal planes has all its power in the first.
    if not support.any(axis=plane).all() or power.min() < 1e-6 * power.max():
        return None

    def asymmetry(axes: tuple[int, ...]) -> float:
        other, gaps = (np.roll(np.flip(a, axes), 1, axes) for a in (A, missing))
        return float(np.sum((A - other)[~(missing | gaps)] ** 2) / power.sum())

    # Noise adds to both alike, and a complex volume has neither symmetry.
    if asymmetry(plane) > min(1.2 * asymmetry((0, 1, 2)) + 1e-10, 0.01):
        return None
    return (
        f"axis {axis} seems to hold colours, each transformed alone, but a 3D array is taken as "
        "a volume; pose a problem for each colour, or turn the picture grey first"
    )


CHECKS = (centred, intensities, colours)
