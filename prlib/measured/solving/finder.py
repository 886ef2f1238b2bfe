"""The support finder. It fixes the number of pixels and lets them move, so it cannot collapse."""

from collections.abc import Callable, Iterator
from itertools import cycle
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import scipy

from prlib.algorithms import HIO, StridingHIO
from prlib.measured.solving.alignment import to_middle
from prlib.measured.solving.search import FLOOR, Fit, Search
from prlib.ours.polish import Polish
from prlib.ours.recommended import or_recommended
from prlib.problem import Array
from prlib.schedule import Step

# These were set on the design cases of `lab.challenges`.
MOVE_EVERY = 20  # iterations between two moves of the support
GROWN = 1.4  # a sweep from the best fit begins on so many times its pixels
OVERSHOT = 3.0  # a score this many times the sweep's best: the support cuts into the object
PATIENCE = 10  # sweeps in a row that gain nothing, before a start gives up
ROOMY = 0.7  # of the first size: a support this large may be at the floor and still wrong
LARGE = 100_000  # pixels: from here on a sweep with no bound takes longer strides
GAIN = 0.95  # of the best score: a sweep must end below this to have gained anything
BRIGHT = 0.5  # of the modulus's 90th percentile: an island that stays below this is a speck
MISSED = 1.25  # an ε this many times higher without the specks: the data need them
QUICK_POLISH = Polish(30)
score = attrgetter("score")


class Tactic(NamedTuple):
    """One way to sweep. Each frees the search from another trap."""

    fresh: bool  # from random phases, and not from the best fit
    halved: bool  # which breaks the tie between an object and its twin
    flattened: float | None  # the quantile: a strained object is trapped as its own small focus
    blur: float
    step: Step


TACTICS = (
    Tactic(True, False, 0.3, 1.5, StridingHIO(140, 0.45)),
    Tactic(True, False, None, 1.5, HIO(140, 0.9)),  # what a beamstop hides needs a strong feedback
    Tactic(False, False, None, 1, HIO(140, 0.7, nu=0.5)),
    Tactic(False, True, 0.1, 1, StridingHIO(140, 0.45)),
    Tactic(False, True, None, 1.5, HIO(140, 0.9)),
    Tactic(False, True, 0.3, 2.5, StridingHIO(140, 0.45)),
)


def usual_sweeps(bound: Array) -> int:
    """As many as take some twenty seconds. Inside a given bound they are shorter."""
    return min(18, max(2, (450_000 if bound.all() else 1_100_000) // bound.size))


def first_size(bound: Array) -> int:
    """Where a fresh sweep begins. Without a bound, a larger support would fit any phases."""
    share = 0.2 if sum(n > 1 for n in bound.shape) < 3 else 0.08
    return max(1, round(share * bound.size)) if bound.all() else int(bound.sum())


def find(
    search: Search, step: Step | None, sweeps: int, tell: Callable[[float, float], None]
) -> tuple[Fit | None, list[float]]:
    """The best fit, and its ε after each sweep. A `step` takes the place of the tactics' own."""
    best, history, idle = None, [], 0
    for done, tactic in zip(range(sweeps), cycle(TACTICS)):
        fits: list[Fit] = []
        for fit in _sweep(search, tactic._replace(step=step or tactic.step), best):
            fits = [min([*fits, fit], key=score)]
            # A sweep's length is not known ahead, so the bar nears its end ever more slowly.
            size = first_size(search.bound) if tactic.fresh or not best else GROWN * best.pixels
            tell((done + 1 - fit.pixels / size) / sweeps, (best or fits[0]).epsilon)
        if not fits:
            break
        fit = _trimmed(search, fits[0])
        idle = idle + 1 if best and fit.score > GAIN * best.score else 0
        best = min(best or fit, fit, key=score)
        history.append(best.epsilon)
        if idle == PATIENCE or _found(search, best):
            break
    if best is not None:
        best = _without_specks(search, _settled(search, best, or_recommended(step)))
        history[-1] = best.epsilon
    return best, history


def _found(search: Search, fit: Fit) -> bool:
    return fit.explained > FLOOR and fit.pixels < ROOMY * first_size(search.bound)


def _sweep(search: Search, tactic: Tactic, best: Fit | None) -> Iterator[Fit]:
    """Fits on ever fewer pixels, until that clearly does harm."""
    size, lowest = first_size(search.bound), np.inf
    ratio = 0.8 if search.bound.size > LARGE and search.bound.all() else 0.9
    if best is None or tactic.fresh:
        search.restart()
    else:
        size = min(size, round(GROWN * best.pixels))
        search.restart(best)
        search.keep_brightest(size, tactic.blur)
        if tactic.halved:
            search.halve()
    while size:
        left = tactic.step.iterations
        parts = search.parts(tactic.step, MOVE_EVERY)
        while left > 0:
            search.keep_brightest(size, tactic.blur)
            # The last three rounds are left free, so the object need not be flat.
            if tactic.flattened and left > 3 * MOVE_EVERY:
                search.flatten(tactic.flattened, 8)
            if next(parts).diverged:
                return
            left -= MOVE_EVERY
        yield (fit := search.polished(QUICK_POLISH))
        if fit.score > OVERSHOT * lowest:
            return
        lowest, size = min(lowest, fit.score), int(size * ratio)


def _trimmed(search: Search, fit: Fit) -> Fit:
    """With no blur, drop the faintest pixels for as long as that lowers the score."""
    share = 0.08
    while share > 0.004 and fit.pixels > 1:
        search.restart(fit)
        search.keep_brightest(max(1, int(fit.pixels * (1 - share))))
        smaller = search.polished(QUICK_POLISH)
        if smaller.score < fit.score:
            fit = smaller
        else:
            share /= 2
    return fit


def _settled(search: Search, fit: Fit, step: Step) -> Fit:
    """A little more search on the final support, which clears the last stripes."""
    search.restart(fit)
    fits = [fit]
    for _ in range(3):
        if not search.step(step).diverged:
            fits.append(search.polished(QUICK_POLISH))
    best = min(fits, key=score)
    return fit if best is fit else _trimmed(search, best)


def _without_specks(search: Search, fit: Fit) -> Fit:
    """Drop the faint islands, if the data hardly miss them. They soak up a detector's faults."""
    modulus = np.abs(fit.object)
    roll, axes = to_middle(modulus), tuple(range(modulus.ndim))
    islands = scipy.ndimage.label(np.roll(fit.support, roll, axes))[0]
    islands = np.roll(islands, np.negative(roll), axes)
    bright = modulus >= BRIGHT * np.quantile(np.abs(fit.values), 0.9)
    kept = np.isin(islands, islands[bright]) & fit.support
    if kept.sum() == fit.pixels:
        return fit
    search.restart(fit)
    search.set_support(kept)
    cleaner = search.polished(QUICK_POLISH)
    return cleaner if cleaner.epsilon < MISSED * fit.epsilon else fit
