"""How a start ends: on the whole grid, with the instrument fitted, and settled."""

import numpy as np

from prlib.algorithms import ER, HIO
from prlib.measured.instrument import Instrument
from prlib.measured.solving import fitting
from prlib.measured.solving.grids import Grid
from prlib.measured.solving.search import EXACT, QUICK_POLISH, Fit, Search
from prlib.ours import settling

# These were set on the design cases of `lab.challenges` and `lab.calibration`.
AS_WELL = 1.3  # times the free object's ε. With twice the unknowns, that fits some of the noise.
HURRIED = 120  # iterations of settling on a large grid
SHARPEN = HIO(30, 0.8)  # which finds the edges that a smaller grid could not show


def lifted(search: Search, fit: Fit, grid: Grid) -> Fit:
    """A fit from the smaller `grid`, with the detail that the whole one adds."""
    search = search.under(fit.constraint)
    blur = fit.instrument.blur if grid.field == grid.whole else ()
    search.engine.use(Instrument(blur if search.blur is None else search.blur))
    pixels = int(np.clip(fit.pixels * grid.zoom, 1, search.bound.sum()))
    fit = search.fitted(grid.lifted(fit.object, search.bound), pixels)
    search.resume(fitting.calibrated(search, fit))
    for _ in range(2):
        mean = search.roam(SHARPEN, pixels, width=0.8)
    return fitting.resized(search, fit if mean is None else search.fitted(mean, pixels))


def confirmed(search: Search, fit: Fit) -> Fit:
    """An object that is positive unasked stays so only if it fits as well as a free one."""
    if fit.constraint == search.problem.constraint:
        return fit
    search.resume(fit)
    free = search.polished(QUICK_POLISH)
    return fit if fit.epsilon < max(AS_WELL * free.epsilon, EXACT) else free


def settle(search: Search, fit: Fit, hurry: bool) -> Fit:
    if fit.epsilon < EXACT:
        return fit
    search = search.under(fit.constraint)
    search.resume(fit)
    iterations = HURRIED if hurry else settling.ITERATIONS
    F = settling.settled(search.engine, search.engine.spectrum(fit.object), iterations)
    return min(fit, search.polished(ER(0), F), key=lambda each: each.epsilon)
