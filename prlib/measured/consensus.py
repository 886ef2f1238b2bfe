"""What several starts have in common: their alignment, their average and its PRTF."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from prlib import metrics
from prlib.measured.starts import Start
from prlib.problem import Array, Problem

STAGNATED = 2.0  # a score this many times the best one
SAME = 1.0  # degrees: so close to the best start that the score does not matter
CLOSE = 20.0  # degrees: starts this close share nearly nine tenths of their power
DIFFERENT = 45.0  # degrees: starts further apart share less than half of it


class Verdict(NamedTuple):
    """One start's place. `status` is "kept", "differs", "stagnated" or "diverged"."""

    number: int
    epsilon: float
    pixels: int
    angle: float
    status: str
    history: Array


def aligned(f: Array, reference: Array) -> Array:
    """`f` or its twin, shifted and turned in phase to match `reference` as well as it can.

    The amplitudes determine none of these three. The shift may be a fraction of a pixel.
    """
    return _alignment(f, reference)[0]


def _alignment(f: Array, reference: Array) -> tuple[Array, bool, Array]:
    """The aligned object, whether it is the twin, and the shift."""
    F, R = scipy.fft.fftn(np.asarray(f, complex)), scipy.fft.fftn(np.asarray(reference, complex))
    R /= np.abs(R).max() or 1
    # The twin's transform is the conjugate. Whole pixels alone might favour the wrong one.
    options = [(*_best_shift(R * G.conj()), G) for G in (F, F.conj())]
    twin = bool(options[1][0] > options[0][0])
    _, shift, G = options[twin]
    G = scipy.ndimage.fourier_shift(G, shift)
    return scipy.fft.ifftn(G * np.exp(1j * np.angle(np.vdot(G, R)))), twin, shift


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


def combine(starts: Sequence[Start]) -> tuple[Array, Array, list[Verdict]]:
    """The average of the starts that agree with the best, their common support, and the ranking."""
    ranked = sorted(starts, key=lambda start: (start.score, start.number))
    best, reference = ranked[0], ranked[0].object
    total, votes, verdicts = np.zeros(reference.shape, complex), np.zeros(reference.shape, int), []
    axes = tuple(range(reference.ndim))
    for start in ranked:
        angle, status = np.nan, "diverged"
        if np.isfinite(start.epsilon):
            f, twin, shift = _alignment(start.object, reference)
            angle = metrics.phi(f, reference)
            status = "kept" if angle <= DIFFERENT or start is best else "differs"
            if start.score > STAGNATED * best.score and angle > SAME:
                status = "stagnated"
        if status == "kept":
            support = np.roll(np.flip(start.support), 1, axes) if twin else start.support
            votes += np.roll(support, np.rint(shift).astype(int), axes)
            total += f
        verdicts.append(
            Verdict(start.number, start.epsilon, start.values.size, angle, status, start.history)
        )
    kept = sum(verdict.status == "kept" for verdict in verdicts)
    return total / kept, 2 * votes >= kept, verdicts


def to_middle(weights: Array) -> tuple[int, ...]:
    """The roll that brings the centre of mass of a periodic array to the middle of the grid."""
    rolls = []
    for axis, n in enumerate(weights.shape):
        profile = np.moveaxis(weights, axis, 0).reshape(n, -1).sum(axis=1)
        turn = np.angle(profile @ np.exp(2j * np.pi * np.arange(n) / n)) / (2 * np.pi)
        rolls.append(n // 2 - round(turn * n))
    return tuple(rolls)


def prtf(average: Array, problem: Problem) -> tuple[Array, Array]:
    """The phase retrieval transfer function Σ|FT average| / ΣA, in shells of equal frequency.

    Returns the frequencies in cycles per pixel, and the values. Where the starts' phases differ,
    their average cancels, and the value falls below 1.
    """
    shells = max(2, min(32, min(problem.shape) // 2))
    squares = np.ix_(*(np.fft.fftfreq(n) ** 2 for n in problem.shape))
    shell = (np.sqrt(sum(squares)) * 2 * shells).astype(int)
    # Where no photon arrived there is no phase to retrieve.
    used = (problem.amplitudes > 0) & (shell < shells)
    retrieved, measured = (
        np.bincount(shell[used], values[used], shells)
        for values in (np.abs(scipy.fft.fftn(average)), problem.amplitudes)
    )
    filled = measured > 0
    return (np.flatnonzero(filled) + 0.5) / (2 * shells), retrieved[filled] / measured[filled]
