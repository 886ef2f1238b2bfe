"""What a model leaves of the amplitudes, and how much of that is noise. It needs no truth."""

import numpy as np
import scipy

from prlib.problem import Array, Problem

FAR = 0.15  # the share of the grid, in its corners, that counts as far from the origin
SHELLS = 64
BRIGHTEST = 0.02  # of the pixels that hold any light


def radii(shape: tuple[int, ...]) -> Array:
    """The distance of each pixel of a periodic grid from pixel 0, in units of the sides."""
    squares = np.ix_(*(np.fft.fftfreq(n).astype(np.float32) ** 2 for n in shape))
    return np.sqrt(sum(squares))


class Residual:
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
        featureless = profile[shells]
        speckle = (self.A - featureless)[self.measured]
        self.blob = float(np.sum(speckle**2, dtype=float)) / self.power
        # A scattered object's own fine speckle would pass for noise, but the data cannot hold more.
        self.most_noise = float(self._misfit(featureless)[self.far].mean(dtype=float))

    def _misfit(self, F: Array) -> Array:
        """The power in the transform of |F| − A. Its mean is ε."""
        return np.abs(scipy.fft.rfftn((np.abs(F) - self.A) * self.measured)) ** 2 / self.power

    def measure(self, model: Array) -> tuple[float, float]:
        """The ε of these modelled amplitudes, and the part of it that noise explains.

        Noise differs from each pixel to the next, so its transform is flat. What a wrong object
        leaves over is as smooth as the speckle, and its transform fades far from the origin.
        """
        noise = min(self.most_noise, float(self._misfit(model)[self.far].mean(dtype=float)))
        misfit = (model - self.A) * self.measured
        return float(np.sum(misfit**2, dtype=float)) / self.power, noise

    def on_brightest(self, model: Array) -> float:
        """The share of ε on the brightest pixels. Photon noise is alike in all amplitudes."""
        A = self.A[self.measured]
        misfit = (model[self.measured] - A) ** 2
        least = np.quantile(A[A > 0], 1 - BRIGHTEST)
        bright = misfit[least <= A]
        return float(bright.sum(dtype=float) / (misfit.sum(dtype=float) or 1))

    def over_frames(self, model: Array, axis: int) -> tuple[float, float]:
        """The power of the fine misfit when the frames are added, and when their signs alternate.

        Noise gives the two alike. What belongs to a detector's pixel adds up, and cancels.
        """
        misfit = np.moveaxis((model - self.A) * self.measured, axis, -1)
        r = radii(misfit.shape[:-1])
        signs = np.resize(np.array([1, -1], np.float32), misfit.shape[-1])
        far = r >= np.quantile(r, 1 - FAR)
        adding, cancelling = (
            np.abs(scipy.fft.fftn(misfit @ each))[far] for each in (signs**2, signs)
        )
        return float(np.mean(adding**2)), float(np.mean(cancelling**2))

    def too_fine(self, F: Array, support: Array) -> float:
        """The share of the misfit, noise aside, in speckle too fine for this support to make.

        Fringes come from pairs of points, and the further apart these lie, the finer they are.
        """
        pairs = scipy.fft.irfftn(np.abs(scipy.fft.rfftn(support)) ** 2, support.shape)
        misfit = self._misfit(F)
        misfit -= misfit[self.far].mean()
        beyond = misfit[pairs[..., : misfit.shape[-1]] < 0.5].sum(dtype=float)
        return float(np.clip(beyond / (misfit.sum(dtype=float) or 1), 0, 1))
