"""One reconstruction from a random start, with shrinkwrap if it is asked for."""

from copy import copy
from dataclasses import dataclass

import numpy as np
import scipy

from prlib.algorithms import ER
from prlib.problem import Array, Problem
from prlib.reconstruction import Solver
from prlib.schedule import Step

BLUR = 1.0  # pixels: the Gaussian that shrinkwrap smooths with
EVERY = 10  # iterations between two updates of the support
FIRST_THRESHOLD = 0.04  # of the autocorrelation, which falls off towards its edge
LARGEST = 0.25  # of the grid: a larger support fits any phases, and so never shrinks
POLISH = ER(100)
EXACT = 1e-11  # an ε that only single precision's rounding explains


@dataclass(frozen=True, eq=False)
class Start:
    """Where one start ended. `values` is its object inside `support`, which saves memory.

    `history` holds ε after each step, and NaN for steps not run. `epsilon` is NaN if it diverged.
    """

    number: int
    values: Array
    support: Array
    epsilon: float
    history: Array

    @property
    def object(self) -> Array:
        f = np.zeros(self.support.shape, self.values.dtype)
        f[self.support] = self.values
        return f

    @property
    def score(self) -> float:
        """ε times the support's size, since more free pixels lower ε whether right or wrong."""
        return self.epsilon * self.values.size if np.isfinite(self.epsilon) else np.inf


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


def run_start(
    problem: Problem,
    k: int,
    *,
    step: Step,
    steps: int,
    seed: int,
    threshold: float | None,
    bound: Array | None,
) -> Start:
    """Start k. With a `threshold`, shrinkwrap refines the support, inside `bound` if given."""
    # On noisy data the search leaves a solution again, so the last step need not be the best.
    solver, support = Solver(problem, seed=(seed, k), keep="best"), problem.support
    history = np.full(steps, np.nan)
    best = Start(k, np.zeros(0), np.zeros_like(support), np.nan, history)
    size = step.iterations if threshold is None else EVERY
    for done in range(steps):
        for measures in solver.parts(step, size):
            if measures.diverged:
                return _polished(problem, best)
            estimate, support = solver.estimate, solver.engine.problem.support
            now = Start(k, estimate[support], support, solver.measures.epsilon, history)
            if threshold is not None:
                # The estimate, not the iterate: overrelaxation's noise would blow the support up.
                tighter = wrapped(estimate, threshold)
                solver.set_support(tighter if bound is None else tighter & bound)
        history[done] = measures.epsilon
        # The solver's best step is that on one support. Between supports, the score decides.
        best = now if threshold is None else min(best, now, key=lambda start: start.score)
        if measures.epsilon < EXACT:
            break
    return _polished(problem, best)


def _polished(problem: Problem, start: Start) -> Start:
    """The nearest minimum of ε, so that starts compare alike whatever block they ended on."""
    if np.isnan(start.epsilon):
        return start
    problem = copy(problem)
    problem.support = start.support
    solver = Solver(problem, start=start.object)
    epsilon = solver.step(POLISH).epsilon
    return Start(
        start.number, solver.estimate[start.support], start.support, epsilon, start.history
    )
