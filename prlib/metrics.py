"""The paper's measures of convergence, in plain NumPy and double precision."""

from typing import Any, NamedTuple

import numpy as np
from numpy.fft import fftn, ifftn

from prlib.problem import Array, Problem


class Measures(NamedTuple):
    """φ and ε of the estimate, χ and δ between the last two iterates. All NaN once diverged."""

    phi: float
    epsilon: float
    chi: float
    delta: float

    @property
    def diverged(self) -> bool:
        return bool(np.isnan(self.epsilon))


def phi(estimate: Array, truth: Array) -> float:
    """φ = arccos(|⟨e, f⟩| / ‖e‖‖f‖) in degrees, blind to a global phase (Eq. 17)."""
    if not (np.any(estimate) and np.any(truth)):
        return 90.0
    e, f = (np.asarray(g, complex) / np.abs(g).max() for g in (estimate, truth))
    cosine = abs(np.vdot(e, f)) / (np.linalg.norm(e) * np.linalg.norm(f))
    return float(np.degrees(np.arccos(np.minimum(cosine, 1))))


def aligned_phi(estimate: Array, truth: Array) -> float:
    """The least φ over whole-pixel shifts and the twin, which a loose support leaves open."""
    return min(shifted_phi(estimate, truth))


def shifted_phi(estimate: Array, truth: Array) -> tuple[float, float]:
    """The least φ over whole-pixel shifts: of the estimate, and of its twin."""
    E, F = fftn(np.asarray(estimate, complex)), fftn(np.asarray(truth, complex))
    if not (E.any() and F.any()):
        return 90.0, 90.0
    E, F = (G / np.abs(G).max() for G in (E, F))
    overlaps = np.array([np.abs(ifftn(G * F)).max() for G in (E.conj(), E)]) * F.size
    cosines = overlaps / (np.linalg.norm(E) * np.linalg.norm(F))
    itself, twin = np.degrees(np.arccos(np.minimum(cosines, 1))).tolist()
    return itself, twin


def fits_elsewhere(phi: Any, epsilon: Any) -> Any:
    """Whether an estimate fits the data far better than anything at its angle to the truth should.

    A small error of φ radians makes an ε of the order of φ².
    """
    return (phi > 1) & (epsilon < 1e-6 * np.radians(phi) ** 2)


def epsilon(estimate: Array, problem: Problem) -> float:
    """ε = Σ(|FT e| − A)² / ΣA² over the measured pixels (Eq. 18)."""
    measured, unit = ~problem.missing, problem.amplitudes.max()
    A = problem.amplitudes[measured] / unit
    modulus = np.abs(fftn(np.asarray(estimate, complex) / unit))[measured]
    return float(np.sum((modulus - A) ** 2) / np.sum(A**2))


def chi(previous: Array, current: Array) -> float:
    """χ, the same angle as φ, between two successive iterates (Eq. 19)."""
    return phi(previous, current)


def delta(previous: Array, current: Array, p: float = 2) -> float:
    """δ = ‖f⁽ⁱ⁻¹⁾ − f⁽ⁱ⁾‖_p. Unlike χ, it sees a drift of the global phase."""
    return float(np.linalg.norm(np.ravel(np.asarray(previous, complex) - current), p))
