"""The one driver loop: run a schedule step by step, and measure after each step."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from prlib import checks, metrics
from prlib.metrics import Measures
from prlib.problem import Array, Problem
from prlib.recommended import or_recommended
from prlib.schedule import Block, Plan, Step

Seed = int | tuple[int, int] | None
PRECISIONS = ("single", "double")


class Solver:
    """A reconstruction in progress, for callers that look or act between steps."""

    def __init__(
        self,
        problem: Problem,
        *,
        seed: Seed = None,
        start: ArrayLike | None = None,
        precision: str = "single",
        norm: float = 2,
    ) -> None:
        from prlib.engine import Engine  # Numba is slow to import, so wait until it is needed

        for part in seed if isinstance(seed, tuple) else () if seed is None else (seed,):
            checks.count("seed", part)
        self.norm = norm if norm == np.inf else checks.number("norm", norm, 1)
        self.engine = Engine(checked(problem), checks.choice("precision", precision, PRECISIONS))
        self.rng = np.random.default_rng(seed)
        self._truth = None if problem.truth is None else self.engine.spectrum(problem.truth)
        if start is None:
            self._F = self.engine.random_start(self.rng)
        else:
            self._F = self.engine.spectrum(checks.field("start", start, problem.shape))
        self._estimate = self._F
        self._plan: Plan | None = None

    @property
    def iterate(self) -> Array:
        """f, the algorithm's own state."""
        return self.engine.object(self._F)

    @property
    def estimate(self) -> Array:
        """The object that f stood for at the last measurement."""
        return self.engine.object(self._estimate, supported=True)

    def set_support(self, support: ArrayLike) -> None:
        """Go on from the same iterate with another support, as shrinkwrap does."""
        problem = copy(self.engine.problem)
        problem.support = checks.support(support, problem.shape)
        self.engine.problem = problem
        self.engine.set_support(problem.support)
        if self._plan:
            self._plan.forget()

    def step(self, step: Step | None = None) -> Measures:
        """Run all of `step`, and measure."""
        step = or_recommended(step)
        (measures,) = self.parts(step, step.iterations)
        return measures

    def parts(self, step: Step, size: int) -> Iterator[Measures]:
        """Run `step` along the same path, measuring every `size` iterations and at its end."""
        if self._plan is None or self._plan.step != step:
            self._plan = step.plan()
        size, total, done = checks.count("size", size, 1), step.iterations, 0
        for block in self._plan.blocks(self._F):
            end = done + block.n
            while done < end:
                n = min(end - done, size - done % size)
                done += n
                due = done % size == 0 or done == total
                with np.errstate(all="ignore"):  # divergence shows in the measures
                    block.advance(self.engine, self._F, n - due, self.rng)
                if due:
                    measures = self._measured_iteration(block)
                    if done == total:
                        self._estimate, measures = self._plan.conclude(self._estimate, measures)
                    yield measures

    @np.errstate(all="ignore")
    def _measured_iteration(self, block: Block) -> Measures:
        engine, F, previous = self.engine, self._F, self._F.copy()
        block.advance(engine, F, 1, self.rng)
        chi, delta = engine.compare(previous, F)
        if self.norm != 2:
            delta = metrics.delta(engine.object(previous), engine.object(F), self.norm)
        del previous
        self._estimate = block.estimate(engine, F)
        epsilon = engine.epsilon(self._estimate)
        if not np.isfinite(epsilon + chi):
            return Measures(np.nan, np.nan, np.nan, np.nan)
        phi = np.nan if self._truth is None else engine.compare(self._estimate, self._truth)[0]
        return Measures(phi, epsilon, chi, delta)


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """One reconstruction. The measures hold a value per step; `phi` is None without a truth."""

    step: Step
    steps: int
    estimate: Array
    iterate: Array
    phi: Array | None
    epsilon: Array
    chi: Array
    delta: Array

    def __repr__(self) -> str:
        phi = "" if self.phi is None else f"φ = {self.phi[-1]:.2f}°, "
        end = "diverged" if np.isnan(self.epsilon[-1]) else f"{phi}ε = {self.epsilon[-1]:.1e}"
        return f"Run({self.steps} steps of {self.step}: {end})"


def checked(problem: Problem) -> Problem:
    """Catch the likeliest slip: an array where its problem belongs."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"expected a Problem, not {type(problem).__name__}; "
            "use Problem(amplitudes, support) or Problem.from_object(f)"
        )
    return problem


def reconstruct(
    problem: Problem,
    step: Step | None = None,
    *,
    steps: int = 1,
    seed: Seed = None,
    start: ArrayLike | None = None,
    precision: str = "single",
    record: str = "step",
    norm: float = 2,
) -> Run:
    """Run `step` `steps` times, from `start` (an object) or from random phases.

    `seed=(s, k)` replays trial k of `run_trials(seed=s)`. `record="iteration"` measures after
    every iteration instead of every step. `norm` is the p of δ.
    """
    step, steps = or_recommended(step), checks.count("steps", steps, 1)
    checks.choice("record", record, ("step", "iteration"))
    solver = Solver(problem, seed=seed, start=start, precision=precision, norm=norm)
    history: list[Measures] = []
    for _ in range(steps):
        history += solver.parts(step, step.iterations if record == "step" else 1)
    phi, *others = np.array(history).T
    known = problem.truth is not None
    return Run(step, steps, solver.estimate, solver.iterate, phi if known else None, *others)
