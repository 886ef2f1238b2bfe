"""A last sweep for faint parts, which the others trade for a halo around the bright ones."""

from collections.abc import Iterator

import numpy as np

from prlib.algorithms import HIO
from prlib.problem import Array
from prmeasured.instrument import kernel
from prmeasured.solving.search import FLOOR, Fit, Search, first_size
from prmeasured.solving.supports import NEIGHBOURHOOD, Strongest

# These were set on the design cases of `challenges` that have faint parts.
STEP, ROUNDS = HIO(40, 0.9), 4
CORES = 1.2, 1.12, 1.05, 0.98, 0.91  # the core's sizes, in the bright pixels of the best fit
WHOLE = 3.3  # times the core's pixels: the most for the whole object
CORE_CAP = 1.1  # of the modulus of an even core with all the power
FAINT_CAP, ALIKE = 0.85, 1.5  # of the faint pixels' median: their cap, and where all count alike
CONTRAST = 7  # how many times fainter than the core they are first presumed to be
WIDTH = 1.5  # pixels: the neighbourhood by which a faint pixel is judged
HOPELESS, PASSED = 4.0, 1.3  # scores, in the best fit's and the sweep's own best, that end it


class TwoLevels(Strongest):
    """Keeps a bright `core` and a faint rest, each under its own cap, which forbids a halo."""

    def __init__(self, search: Search, core: int, pixels: int) -> None:
        super().__init__(search.engine, search.bound, core, NEIGHBOURHOOD, CORE_CAP)
        self.whole, self.level = search.strongest(pixels), self.cap / CONTRAST

    def __call__(self, f: Array) -> None:
        modulus, strength, least = self._weighed(f)
        core, alike = strength >= least, np.minimum(modulus, ALIKE * self.level)
        kept = core | self.whole.support(self.engine.convolved(alike, [kernel(WIDTH)] * f.ndim))
        if (rest := modulus[kept & ~core]).size:
            self.level = np.median(rest)
        cap = np.where(core, self.cap, FAINT_CAP * self.level)
        f *= kept * np.minimum(modulus, cap) / np.maximum(np.abs(f), np.finfo(np.float32).tiny)
        self.total += f
        self.terms += 1


def may_hide_in(search: Search, fit: Fit) -> bool:
    """Whether there is room for faint parts, and a halo or a misfit to suggest them."""
    plain = fit.explained > FLOOR and fit.solid
    return not plain and 2 * CORES[0] * fit.bright_pixels < first_size(search.bound)


def sweep(search: Search, best: Fit) -> Iterator[Fit]:
    """Fits with an ever smaller core, until that cuts into the bright part."""
    limit = HOPELESS * best.score
    for share in CORES:
        core = max(1, round(share * best.bright_pixels))
        pixels = min(round(WHOLE * core), first_size(search.bound))
        for _ in range(ROUNDS):
            mean = search.step_with(STEP, TwoLevels(search, core, pixels))
        if mean is None or (fit := search.fitted(mean, pixels)).score > limit:
            return
        yield fit
        limit = min(limit, PASSED * fit.score)
