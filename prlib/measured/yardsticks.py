"""What to hold ε against. None of it needs the truth, or the detector's gain."""

import numpy as np
import scipy

from prlib.problem import Array, Problem

FAR = 0.15  # the share of the grid, in its corners, that counts as far from the origin
SHELLS = 64


def radii(shape: tuple[int, ...]) -> Array:
    """The distance of each pixel of a periodic grid from pixel 0, in units of the sides."""
    squares = np.ix_(*(np.fft.fftfreq(n).astype(np.float32) ** 2 for n in shape))
    return np.sqrt(sum(squares))


class Yardsticks:
    """`blob` is the ε of a featureless object: that of the best pattern that just falls off."""

    def __init__(self, problem: Problem) -> None:
        self.A, self.measured = problem.amplitudes.astype(np.float32), ~problem.missing
        self.power = float(np.sum(problem.amplitudes**2))
        r = radii(problem.shape)
        half = r[..., : r.shape[-1] // 2 + 1]
        self.far = half >= np.quantile(half, 1 - FAR)
        shells = (r * (SHELLS / (r.max() or 1))).astype(np.uint8)
        sizes, sums = (
            np.bincount(shells[self.measured], weights, SHELLS + 1)
            for weights in (None, self.A[self.measured])
        )
        filled, profile = sizes > 0, np.zeros(SHELLS + 1, np.float32)
        profile[filled] = scipy.optimize.isotonic_regression(
            sums[filled] / sizes[filled], weights=sizes[filled], increasing=False
        ).x
        self.speckle = (self.A - profile[shells]) * self.measured
        self.blob = float(np.sum(self.speckle**2, dtype=float)) / self.power

    def noise(self, F: Array) -> float:
        """The part of the ε of the spectrum F that noise explains.

        Noise differs from each pixel to the next, so its transform is flat. What a wrong object
        leaves over is as smooth as the speckle, and its transform fades far from the origin.
        """
        misfit = scipy.fft.rfftn((np.abs(F) - self.A) * self.measured)
        return float(np.mean(np.abs(misfit[self.far]) ** 2, dtype=float)) / self.power

    def beyond(self, support: Array) -> float:
        """The share of the speckle that is finer than an object on this support can make."""
        pairs = scipy.fft.ifftn(np.abs(scipy.fft.fftn(support.astype(float))) ** 2).real
        power = np.abs(scipy.fft.rfftn(self.speckle)) ** 2
        outside = pairs[..., : power.shape[-1]] < 0.5
        power = power - power[self.far].mean()
        return float(np.clip(power[outside].sum(dtype=float) / (power.sum(dtype=float) or 1), 0, 1))
