"""Transforms of a whole grid. A real object's spectrum is symmetric, so half of it is enough."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from prlib.engine.axis import aligned_zeros, ducc0, library, pyfftw
from prlib.plumbing.checks import Shape
from prlib.problem import Array

PLANNED = 60_000  # pixels: up to here FFTW's estimated plans beat SciPy, by up to three times


class Transforms:
    """In single precision, between objects of `shape` and spectra with so many `rows`."""

    def __init__(self, shape: Shape, real: bool) -> None:
        self.shape, self.real = shape, real
        self.rows = shape[0] // 2 + 1 if real else shape[0]
        # A real transform halves the last axis that it is given.
        self.axes = list(range(len(shape)))[:: -1 if real else 1]
        self.values = np.dtype(np.float32 if real else np.complex64)
        self.plans: tuple[Callable[[], None], ...] = ()
        libraries = set(map(library, shape))
        self.awkward = "ducc0" in libraries
        if libraries == {"FFTW"} and math.prod(shape) <= PLANNED:
            self.f = aligned_zeros(shape, self.values)
            self.F = aligned_zeros((self.rows, *shape[1:]), np.dtype(np.complex64))
            self.plans = tuple(
                pyfftw.FFTW(*ends, self.axes, direction, ["FFTW_ESTIMATE"]).execute
                for *ends, direction in [
                    (self.F, self.f, "FFTW_BACKWARD"),
                    (self.f, self.F, "FFTW_FORWARD"),
                ]
            )

    def forward(self, f: Array) -> Array:
        """FT f, which may overwrite f."""
        if self.real:
            return (ducc0.fft.r2c if self.awkward else scipy.fft.rfftn)(f, axes=self.axes)
        return ducc0.fft.c2c(f, out=f) if self.awkward else scipy.fft.fftn(f, overwrite_x=True)

    def inverse(self, F: Array) -> Array:
        """IFT F, which may overwrite F."""
        if self.awkward and self.real:
            return ducc0.fft.c2r(F, self.axes, self.shape[0], forward=False, inorm=2)
        if self.awkward:
            return ducc0.fft.c2c(F, forward=False, inorm=2, out=F)
        if not self.real:
            return scipy.fft.ifftn(F, overwrite_x=True)
        # `irfftn` would make a copy on the way, which is slow for a large array.
        F = scipy.fft.ifftn(F, axes=self.axes[:-1], overwrite_x=True)
        return scipy.fft.irfft(F, self.shape[0], axis=0)

    def through(self, F: Array, change: Callable[[Array], object]) -> None:
        """F ← FT change(IFT F), where `change` works in place."""
        if self.plans:
            np.multiply(F, np.float32(1 / self.f.size), out=self.F)
            self.plans[0]()
            change(self.f)
            self.plans[1]()
            F[...] = self.F
        else:
            change(f := self.inverse(F))
            if not np.may_share_memory(G := self.forward(f), F):
                F[...] = G
