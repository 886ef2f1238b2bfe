"""The element-wise work that a blur and a moving support add, compiled by Numba."""

import math

import numpy as np

from prlib.engine.compiling import compiled
from prlib.engine.kernels import UNMEASURED
from prlib.problem import Array

TINY = np.float32(1e-30)


def convolved(values: Array, kernels: list[Array]) -> Array:
    """A periodic array, convolved along each axis with a symmetric kernel."""
    shape = values.shape
    for axis, kernel in enumerate(kernels[:-1]):
        values = _across(values.reshape(-1, shape[axis], math.prod(shape[axis + 1 :])), kernel)
    return _along(values.reshape(-1, shape[-1]), kernels[-1]).reshape(shape)


@compiled()
def _across(values: Array, kernel: Array) -> Array:
    out, reach, n = np.empty_like(values), kernel.size // 2, values.shape[1]
    for i in range(values.shape[0]):
        for j in range(n):
            line, middle = out[i, j], values[i, j]
            for k in range(line.size):
                line[k] = kernel[reach] * middle[k]
            for step in range(1, reach + 1):
                before, after = values[i, (j - step) % n], values[i, (j + step) % n]
                weight = kernel[reach + step]
                for k in range(line.size):
                    line[k] += weight * (before[k] + after[k])
    return out


@compiled()
def _along(values: Array, kernel: Array) -> Array:
    out, reach, n = np.zeros_like(values), kernel.size // 2, values.shape[1]
    padded = np.empty(n + 2 * reach, values.dtype)
    for i in range(values.shape[0]):
        line, source, inner = out[i], values[i], padded[reach:]
        for k in range(n):
            inner[k] = source[k]
        for step in range(2 * reach):
            at = step - reach if step < reach else n + step - reach
            padded[reach + at] = source[at % n]
        for step in range(kernel.size):
            weight, shifted = kernel[step], padded[step:]
            for k in range(n):
                line[k] += weight * shifted[k]
    return out


@compiled()
def power(F: Array) -> Array:
    """|F|², from flat (real, imaginary) pairs."""
    out = np.empty(F.size // 2, F.dtype)
    for i in range(out.size):
        out[i] = F[2 * i] * F[2 * i] + F[2 * i + 1] * F[2 * i + 1]
    return out


@compiled()
def unblurred(A: Array, sharp: Array, blurred: Array) -> Array:
    """The amplitudes |F| √(data / model), to which P_A scales F if there is a blur."""
    for i in range(A.size):
        scaled = A[i] * np.sqrt((sharp[i] + TINY) / (blurred[i] + TINY))
        sharp[i] = UNMEASURED if A[i] < 0 else scaled
    return sharp


@compiled()
def keep(f: Array, modulus: Array, strength: Array, least: float, cap: float, mean: Array) -> None:
    """Clear the pixels of f below the `least` strength, cap the rest, and add them to `mean`."""
    for i in range(f.size):
        weight = min(np.float32(1), cap / (modulus[i] + TINY))
        f[i] *= weight if strength[i] >= least and modulus[i] > 0 else np.float32(0)
        mean[i] += f[i]
