"""The one model of the instrument, which P_A, ε, the noise floor and the simulator share:

    counts ≈ gain · (blur ∗ |FT f|²) + dark,    on the measured pixels.

`load` takes out the dark, and the gain if a flat field gives it. This is what remains.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from prlib.problem import Array

REACH = 3  # widths: a Gaussian holds 0.3% of its weight further out
SHARPENINGS = 5  # iterations: more would mostly sharpen the noise


class Instrument(NamedTuple):
    """`blur` has a width in pixels for each axis, and `gain` broadcasts over the pattern.

    With neither, this is the paper's model.
    """

    blur: tuple[float, ...] = ()
    gain: Array | None = None

    @property
    def blurs(self) -> bool:
        return any(self.blur)

    @property
    def widths(self) -> str:
        return " × ".join(f"{width:.2f}" for width in self.blur)

    def recorded(self, power: Array) -> Array:
        """The counts to expect, given |FT f|²."""
        for axis, width in enumerate(self.blur):
            if width:
                power = scipy.ndimage.correlate1d(power, kernel(width), axis, mode="wrap")
        return power if self.gain is None else power * self.gain

    def amplitudes(self, f: Array) -> Array:
        """The amplitudes to expect of the object f."""
        return np.sqrt(self.recorded(np.abs(scipy.fft.fftn(f)) ** 2))


IDEAL = Instrument()


@lru_cache(maxsize=64)
def kernel(width: float) -> Array:
    """A Gaussian on the pixel grid, whose own standard deviation is `width` however narrow."""
    reach = max(1, round(REACH * width))
    squares = np.arange(-reach, reach + 1) ** 2

    def excess(ratio: float) -> float:
        return float(np.average(squares, weights=ratio**squares)) - width**2

    weights = scipy.optimize.brentq(excess, 0, 1) ** squares
    return (weights / weights.sum()).astype(np.float32)


def sharpened(power: Array, measured: Array, widths: tuple[float, ...]) -> Array:
    """A pattern with some of its blur undone, by the method of Richardson and Lucy."""
    blurred, sharp = Instrument(widths).recorded, power * measured
    seen = np.maximum(blurred(measured.astype(power.dtype)), 1e-9)
    for _ in range(SHARPENINGS):
        model = blurred(sharp) / seen
        sharp *= blurred(measured * power / np.maximum(model, 1e-30)) / seen
    return sharp
