"""The part of the benchmark that times whole trials, from random phases to φ < 0.05°."""

import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from prlib import metrics, specimens
from prlib.lab import paper
from prlib.lab.bench import print_table
from prlib.ours.recommended import RECOMMENDED
from prlib.problem import Array, Problem
from prlib.reconstruction import Solver
from prlib.schedule import Step
from prlib.trials import THRESHOLD, run_trial

STEPS = 50
OURS = {"the default": RECOMMENDED, "the paper's": paper.schedules(0.85, 0.5)[paper.NAMES[0]]}
# Of the algorithms that solvephase offers, these do best in notebooks 10 and 14.
THEIRS = [("hio", 0.5), ("hio", 0.3), ("hio", 0.85), ("rrr", 0.5)]
Outcome = tuple[float, int, bool]  # seconds, steps, and whether it was solved


def ours(problem: Problem, step: Step, k: int) -> Outcome:
    began = time.perf_counter()
    options: dict[str, Any] = {"seed": 0, "threshold": THRESHOLD, "precision": "single"}
    trial = run_trial(problem, step, k, steps=STEPS, **options)
    return time.perf_counter() - began, trial.steps, bool(trial.first_success)


def solvephase(problem: Problem, start: Array, beta: float) -> Callable[..., Any]:
    """Its solver, set to run on our terms, and never to stop by itself."""
    from solvephase.algorithms.cdi import cdi

    A = np.fft.fftshift(problem.amplitudes)
    terms: dict[str, Any] = {"device": "cpu", "precision": "single"}
    return partial(cdi, A, problem.support, beta=beta, initial=start, tol=0, **terms)


def theirs(problem: Problem, algorithm: str, beta: float, k: int) -> Outcome:
    """solvephase from the start of our trial k. Our look at φ after each step is not timed."""
    phi: list[float] = []
    looks: list[float] = []

    def solved(_: int, estimate: Array, __: float) -> bool:
        began = time.perf_counter()
        phi.append(metrics.phi(estimate, np.asarray(problem.truth)))
        looks.append(time.perf_counter() - began)
        return phi[-1] < THRESHOLD

    run = solvephase(problem, Solver(problem, seed=(0, k)).iterate, beta)
    began = time.perf_counter()
    run(schedule=f"{algorithm}:{140 * STEPS}", check_every=140, callback=solved)
    return time.perf_counter() - began - sum(looks), len(phi), phi[-1] < THRESHOLD


def totals(trial: Callable[[int], Outcome], trials: int, limit: float = np.inf) -> Array:
    """The sum of the outcomes. It gives up once the time is beyond `limit`."""
    total = np.zeros(3)
    for k in range(trials):
        total += trial(k)
        if total[0] > limit:
            break
    return total


def on_the_papers_objects(size: int, trials: int) -> None:
    rows = []
    for name, problem in paper.problems(size).items():
        found = {label: totals(partial(ours, problem, s), trials) for label, s in OURS.items()}
        best, least = {}, np.inf
        for algorithm, beta in THEIRS if find_spec("solvephase") else ():
            total = totals(partial(theirs, problem, algorithm, beta), trials, least)
            if total[0] < least:
                least = total[0]
                best = {f"solvephase's best: {algorithm.upper()}, β = {beta}": total}
        for method, (seconds, steps, solved) in (found | best).items():
            means = f"{steps / trials:.1f}", f"{seconds / trials:.2f}"
            ratio = seconds / found["the default"][0]
            rows.append([name, method, f"{solved:.0f}/{trials}", *means, f"{ratio:.1f}"])
    print_table([f"{size}², mean of {trials}", "", "solved", "steps", "seconds", "/ default"], rows)


def on_the_hard_family(trials: int) -> None:
    """The time of a step, which turns notebook 12's ratio of steps into one of time."""
    total = np.zeros((len(OURS), 3))
    for k in specimens.HARD:
        problem = specimens.measured(specimens.hard_object(k))
        total += [totals(partial(ours, problem, step), trials) for step in OURS.values()]
    rows = [
        [label, f"{steps:.0f}", f"{seconds:.1f}", f"{1e3 * seconds / steps:.1f}"]
        for label, (seconds, steps, _) in zip(OURS, total, strict=True)
    ]
    print_table([f"hard family, {trials} trials an object", "steps", "seconds", "ms a step"], rows)
