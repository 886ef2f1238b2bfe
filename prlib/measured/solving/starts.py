"""Reconstructions from random starts: on a fixed support, by shrinkwrap, or finding one."""

import warnings
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from prlib.algorithms import ER
from prlib.measured import budget
from prlib.measured.solving import finder, shrinkwrap
from prlib.measured.solving.method import Method
from prlib.measured.solving.search import EXACT, Fit, Search
from prlib.ours.recommended import or_recommended
from prlib.plumbing import checks, parallel, progress
from prlib.plumbing.errors import WorkerLostError
from prlib.problem import Array, Problem
from prlib.schedule import Step

FINISH = ER(100)
FALLING = 0.98  # of the best ε: a step must end below this to have gained anything
LEVELLED = 0.9  # the share of ε that noise must explain, for two idle steps to end a start
Tell = Callable[[float, float], None]  # takes the share that is done, and the best ε


class Start(NamedTuple):
    """Where one start ended. The ε of its `fit` is NaN if it diverged.

    `history` holds ε after each step or sweep, and NaN for those not run. `sizes` has a row for
    each fit on the way: the size of its support, and its ε.
    """

    number: int
    fit: Fit
    history: Array
    sizes: Array


def run_all(problem: Problem, method: Method, workers: int | None, show: bool) -> list[Start]:
    """The starts, in parallel. After Ctrl-C or the loss of the workers, those that had finished."""
    if workers is None:
        pixels = problem.support.size
        own = int(pixels * budget.bytes_per_pixel(method.trials))
        workers = parallel.affordable_workers(pixels, reserved=own)
    workers = min(checks.count("workers", workers, 1), method.trials)
    finished: list[Start] = []
    try:
        with (
            warnings.catch_warnings(),
            progress.watched(method.trials, "reconstructing", "start", show) as board,
        ):
            warnings.filterwarnings("ignore", module="joblib")  # it regrets the cancelled starts
            job = partial(run_start, problem, method, board)
            with closing(parallel.as_finished(job, range(method.trials), workers, None)) as running:
                for start in running:
                    finished.append(start)
                    board.write(start.number, 1, start.fit.epsilon)
    except (KeyboardInterrupt, WorkerLostError) as stop:
        if not finished:
            raise
        if isinstance(stop, WorkerLostError):
            progress.tell(str(stop))
    if not any(np.isfinite(start.fit.epsilon) for start in finished):
        raise ValueError(f"every start diverged with {method.step}; choose a gentler schedule")
    return finished


def run_start(problem: Problem, method: Method, board: progress.Board, k: int) -> Start:
    """Start k. To find a support, or shrinkwrap one, the problem's own is the outer bound."""

    def tell(done: float, epsilon: float) -> None:
        board.write(k, done, epsilon)

    # On noisy data the search leaves a solution again, so the last step need not be the best.
    search = Search(problem, (method.seed, k), keep="last" if method.find else "best")
    step, steps = method.step, method.steps
    if method.find:
        fit, history = finder.find(search, step, steps, tell)
    else:
        fit, history = _stepped(search, or_recommended(step), steps, method.threshold, tell)
    if fit is None:
        fit = Fit(np.zeros(0), np.zeros(problem.shape, bool), np.nan, np.nan, np.nan)
    padded = np.pad(history, (0, steps - len(history)), constant_values=np.nan)
    return Start(k, fit, padded, np.reshape(search.log, (-1, 2)))


def _stepped(
    search: Search, step: Step, steps: int, threshold: float | None, tell: Tell
) -> tuple[Fit | None, list[float]]:
    """Run the schedule until ε levels off at the noise. A `threshold` adds shrinkwrap."""
    problem = search.engine.problem
    size = shrinkwrap.WRAP_EVERY if threshold else step.iterations
    if threshold and search.bound.all():
        search.set_support(shrinkwrap.autocorrelation_support(problem.amplitudes, problem.missing))
    best, idle = None, 0
    history: list[float] = []
    for done in range(1, steps + 1):
        for i, measures in enumerate(search.parts(step, size), 1):
            if measures.diverged:
                return _polished(search, best), history
            if i * size >= step.iterations:
                fit = search.polished(ER(0))
            elif threshold:  # a collapse may be over within one step
                search.log.append((int(search.support.sum()), measures.epsilon))
            if threshold:
                # The estimate, not the iterate: overrelaxation's noise would blow the support up.
                search.set_support(shrinkwrap.wrapped(search.estimate, threshold) & search.bound)
        history.append(measures.epsilon)
        gained = best is None or fit.epsilon < FALLING * best.epsilon or fit.pixels < best.pixels
        idle = 0 if gained else idle + 1
        # The solver's best step is that on one support. Between supports, the score decides.
        best = min(best or fit, fit, key=finder.score) if threshold else fit
        tell(done / steps, best.epsilon)
        if measures.epsilon < EXACT or (idle >= 2 and best.explained > LEVELLED):
            break
    return _polished(search, best), history


def _polished(search: Search, fit: Fit | None) -> Fit | None:
    """The nearest minimum of ε, so that starts compare alike whatever block they ended on."""
    if fit is None:
        return None
    search.restart(fit)
    return search.polished(FINISH)
