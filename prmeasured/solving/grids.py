"""A smaller grid to search on, and the way back from it.

Two things make a grid larger than a search needs. Around a small object lies an empty field, so
that the pattern is sampled more finely than its speckle. And far from the origin there may be
little signal, so that the object has more pixels than features. Where that outer part
holds only scattered photons, even the finish does without it, but for a last polish.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from prlib.plumbing.checks import Shape
from prlib.problem import Array, Problem
from prmeasured.solving.alignment import to_middle
from prmeasured.solving.residual import FAR, radii

# These were set on simulated grains and stencils, from 256² to 1024² and 64³.
SMALL = 2**15  # pixels: a grid of this size is quick enough
SHORTEST = 32  # pixels along an axis
WORTH = 2  # how many times smaller a grid or an axis must become, to be worth the way back
SIGNAL = 0.8  # the share of the measured power that the smaller grid keeps
SPECKLE = 0.95  # the share of the speckle's power that sets the object's extent
ROOM = 6  # extents to a field. A solid body is 1.6 extents wide, and needs twice its width.
LIT = 1 / 3  # of the power, in products of neighbours: as from 0.4 photons a pixel
FILLED = 0.3  # the share of its neighbourhood from which a narrow gap is filled in
RIM = 7  # pixels across the neighbourhood that belongs to a wide gap


class Grid(NamedTuple):
    """A `field` of so many of the pattern's pixels, seen at the resolution of a smaller `shape`."""

    whole: Shape
    field: Shape
    shape: Shape

    @property
    def reduced(self) -> bool:
        return self.shape != self.whole

    @property
    def zoom(self) -> float:
        """How many of the whole grid's pixels one of these covers."""
        return math.prod(self.field) / math.prod(self.shape)

    def data(self, problem: Problem) -> tuple[Array, Array]:
        """The amplitudes on this grid, and those that are missing."""
        steps = np.divide(self.whole, self.field)
        sums = _smoothed(problem, np.where(steps > 1, steps / 4, 0))
        axes = (_frequencies(n) * step for n, step in zip(self.shape, steps, strict=True))
        places = np.meshgrid(*axes, indexing="ij")
        power, seen = (
            scipy.ndimage.map_coordinates(each, places, order=1, mode="grid-wrap") for each in sums
        )
        return np.sqrt(power / np.maximum(seen, 1e-9)), seen < 0.9

    def bound(self, bound: Array) -> Array:
        """The pixels of this grid that touch the `bound`, which comes to lie in the middle."""
        if bound.all():
            return np.ones(self.shape, bool)
        zooms = np.divide(self.field, self.shape)
        wide = np.roll(bound, to_middle(bound), range(bound.ndim))
        wide = scipy.ndimage.maximum_filter(wide, np.ceil(zooms).astype(int) | 1, mode="wrap")
        axes = (
            np.rint(np.arange(n) * zoom).astype(int) + whole // 2 - field // 2
            for whole, field, n, zoom in zip(*self, zooms, strict=True)
        )
        return wide[np.ix_(*axes)]

    def cropped(self, f: Array, bound: Array) -> Array:
        """The reverse of `lifted`, for a grid that keeps the whole field."""
        f = f if bound.all() else np.roll(f, to_middle(bound), range(f.ndim))
        return scipy.fft.ifftn(scipy.fft.fftn(f)[np.ix_(*map(_frequencies, self.shape))])

    def widened(self, gain: Array) -> Array:
        """The gain of this grid's detector pixels on the whole one, where the others have 1."""
        sides = [
            (n, whole if n > 1 else 1) for n, whole in zip(gain.shape, self.whole, strict=True)
        ]
        wide = np.ones([whole for _, whole in sides], gain.dtype)
        wide[np.ix_(*(_frequencies(n) for n, _ in sides))] = gain
        return wide

    def lifted(self, f: Array, bound: Array) -> Array:
        """An object of this grid on the whole one: inside the `bound`, or else in the middle."""
        axes = range(f.ndim)
        if bound.all():
            f = np.roll(f, to_middle(np.abs(f)), axes)
        F = np.zeros(self.field, np.complex64)
        F[np.ix_(*map(_frequencies, self.shape))] = scipy.fft.fftn(f)
        before = np.floor_divide(self.whole, 2) - np.floor_divide(self.field, 2)
        after = np.subtract(self.whole, self.field) - before
        f = np.pad(scipy.fft.ifftn(F), np.transpose([before, after]))
        return f if bound.all() else np.roll(f, np.negative(to_middle(bound)), axes)


def smallest(problem: Problem) -> Grid:
    """The grid to search on, which may be the problem's own."""
    whole = problem.shape
    if math.prod(whole) <= WORTH * SMALL:
        return Grid(whole, whole, whole)
    field = tuple(map(_side, whole, ROOM * _extents(problem), [WORTH] * len(whole)))
    # The percentage of each axis that a grid needs to hold a pixel. Any grid holds the first few.
    reach = np.zeros(whole, np.uint8)
    for frequencies, n in zip(np.ix_(*map(np.fft.fftfreq, whole)), field, strict=True):
        needs = np.ceil(200 * np.abs(frequencies)) * (2 * n * np.abs(frequencies) > SHORTEST)
        np.maximum(reach, needs.astype(np.uint8), out=reach)
    within = np.cumsum(np.bincount(reach.ravel(), problem.amplitudes.ravel() ** 2, 101))
    for percent in range(np.searchsorted(within, SIGNAL * within[-1]), 101):
        shape = tuple(_side(n, n * percent / 100, 1) for n in field)
        if math.prod(shape) >= SMALL:
            break
    return Grid(whole, field, shape if math.prod(shape) * WORTH <= math.prod(field) else field)


def lit(problem: Problem, searched: Grid) -> Grid:
    """The grid to finish on. It leaves out the frequencies at which photons come singly."""
    A, whole, shape = problem.amplitudes.astype(np.float32), problem.shape, []
    excess = A * (np.roll(A, 1, -1) - np.float32(LIT) * A)
    for axis, n in enumerate(whole):
        profile = excess.sum(tuple(other for other in range(A.ndim) if other != axis), float)
        beyond = np.cumsum(np.bincount(np.abs(_frequencies(n)), profile)[::-1])[::-1]
        least = n * searched.shape[axis] / searched.field[axis]  # what the search has seen
        shape.append(_side(n, max(least, 2 * np.flatnonzero(beyond > 0).max(initial=0) + 1), 1))
    worth = searched.reduced and math.prod(shape) * WORTH <= A.size
    return Grid(whole, whole, tuple(shape) if worth else whole)


def filled(problem: Problem) -> tuple[Array, Array]:
    """The amplitudes with their narrow gaps filled in, and those that are still missing.

    The edge of a module hides a whole line of the pattern, along which a search would run wild.
    """
    power, seen = _smoothed(problem, 1)
    guess = np.sqrt(power / np.maximum(seen, FILLED))
    # At the rim of a wide gap, such as the beamstop, the guess would be far too faint.
    wide = problem.missing & scipy.ndimage.maximum_filter(seen < FILLED, RIM, mode="wrap")
    return np.where(problem.missing, guess, problem.amplitudes), wide


def _side(n: int, wanted: float, worth: float) -> int:
    side = scipy.fft.next_fast_len(max(SHORTEST, round(wanted)), real=True)
    return side if side * worth <= n else n


def _frequencies(n: int) -> Array:
    return np.rint(np.fft.fftfreq(n) * n).astype(int)


def _smoothed(problem: Problem, widths: Array | float) -> list[Array]:
    """The intensities, and the share that is measured, each smoothed by a Gaussian."""
    sums = problem.amplitudes.astype(np.float32) ** 2, np.float32(1) * ~problem.missing
    return [scipy.ndimage.gaussian_filter(each, widths, mode="wrap") for each in sums]


def _extents(problem: Problem) -> Array:
    """How far apart the object's points lie along each axis, by the bound or by the speckle."""
    axes = range(len(problem.shape))
    if not problem.support.all():
        places = np.nonzero(np.roll(problem.support, to_middle(problem.support), axes))
        return np.ptp(places, axis=1) / 2
    # Against its surroundings, the faint speckle of the object's far edges counts as well.
    power, seen = _smoothed(problem, np.divide(problem.shape, 32))
    level, intensities = power / np.maximum(seen, 1e-9), problem.amplitudes.astype(np.float32) ** 2
    speckle = (intensities - level) * ~problem.missing / (level + intensities.mean() / 100)
    pairs, r = np.abs(scipy.fft.fftn(speckle)) ** 2, radii(problem.shape)
    pairs -= pairs[r >= np.quantile(r, 1 - FAR)].mean()  # which is noise
    extents = []
    for axis, n in enumerate(problem.shape):
        profile = pairs.sum(tuple(other for other in axes if other != axis), float)
        within = np.cumsum(np.bincount(np.abs(_frequencies(n)), profile))
        extents.append(np.flatnonzero(within < SPECKLE * within[-1]).max(initial=0) + 1)
    return np.array(extents)
