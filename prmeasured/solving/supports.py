"""Moving supports: the K strongest pixels (Elser et al. 2018), and shrinkwrap (Marchesini 2003)."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy

from prlib.problem import Array
from prmeasured.instrument import kernel

if TYPE_CHECKING:
    from prmeasured.solving.engine import ModelEngine

NEIGHBOURHOOD = 0.8  # pixels: the usual width, which is that of a mean over three
BLUR = 1.0  # pixels: the Gaussian that shrinkwrap smooths with
WRAP_EVERY = 10  # iterations between two updates of the support
FIRST_THRESHOLD = 0.04  # of the autocorrelation, which falls off towards its edge
LARGEST = 0.25  # of the grid: a larger support fits any phases, and so never shrinks


class Strongest:
    """In place of P_S, it keeps so many `pixels` inside the `bound`, and clears the rest.

    A pixel's strength is the modulus, smoothed over a `width`. A `cap` limits the modulus to that
    many times the one of an even object with so many pixels.
    """

    def __init__(
        self, engine: ModelEngine, bound: Array, pixels: int, width: float = 0, cap: float = np.inf
    ) -> None:
        self.engine, self.bound, self.pixels = engine, None if bound.all() else bound, pixels
        self.smoothing = [kernel(width)] * bound.ndim if width else []
        self.cap = np.float32(cap * np.sqrt(engine.energy / pixels))
        self.terms = 0

    @cached_property
    def total(self) -> Array:
        return np.zeros(self.engine.shape, self.engine.transforms.values)

    def __call__(self, f: Array) -> None:
        from prmeasured.solving import kernels  # which loads Numba

        modulus, strength, least = self._weighed(f)
        kernels.keep(
            f.ravel(), modulus.ravel(), strength.ravel(), least, self.cap, self.total.ravel()
        )
        self.terms += 1

    @property
    def mean(self) -> Array:
        """That of all the projections so far. It is steadier than any one of them."""
        return self.total / self.terms

    def support(self, f: Array) -> Array:
        """The pixels that it would keep of f. None are zero, unless all are."""
        _, strength, least = self._weighed(f)
        return strength >= max(least, np.finfo(np.float32).tiny if strength.max() > 0 else 0)

    def _weighed(self, f: Array) -> tuple[Array, Array, float]:
        positive = self.engine.problem.constraint == "positive"
        strength = modulus = np.maximum(f, 0) if positive else np.abs(f)
        if self.smoothing:
            strength = self.engine.convolved(modulus, self.smoothing)
        if self.bound is not None:
            strength = np.where(self.bound, strength, -1)
        return modulus, strength, np.partition(strength.ravel(), -self.pixels)[-self.pixels]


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
