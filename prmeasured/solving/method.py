"""The user's options, checked, as the method that every start follows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prlib.ours.recommended import or_recommended
from prlib.plumbing import checks
from prlib.problem import Problem
from prlib.schedule import Step
from prmeasured.instrument import REACH
from prmeasured.solving import finder, grids
from prmeasured.solving.notation import parse_schedule

STEPS = 12  # the most for a start that does not use the finder


class Method(NamedTuple):
    step: Step | None  # None leaves the finder its own
    steps: int
    trials: int
    seed: int
    constraint: str | None
    given: bool  # whether the pattern came with a support
    find: bool  # whether the finder seeks one
    threshold: float | None  # of shrinkwrap, if that seeks one
    grid: grids.Grid  # on which the finder searches
    lit: grids.Grid  # on which it finishes
    blur: tuple[float, ...] | None  # None leaves it to be fitted
    frames_axis: int | None  # that of a scan whose gain may be fitted

    @property
    def fixed(self) -> bool:
        """Whether the support stays as it was given."""
        return not (self.find or self.threshold)


def chosen(
    problem: Problem,
    step: Step | str | None,
    *,
    given: bool,
    steps: int | None,
    trials: int,
    seed: int,
    shrinkwrap: float | None,
    tighten: bool,
    blur: float | Sequence[float] | None,
    frames_axis: int | None,
) -> Method:
    """The problem's support is the whole grid, unless one is `given`."""
    if tighten and shrinkwrap is not None:
        raise ValueError("tighten and shrinkwrap are two ways to find the support; choose one")
    find = shrinkwrap is None and (bool(tighten) or not given)
    if step is not None or not find:
        step = or_recommended(parse_schedule(step) if isinstance(step, str) else step)
    grid = grids.smallest(problem) if find else grids.Grid(*[problem.shape] * 3)
    if steps is None:
        steps = finder.usual_sweeps(math.prod(grid.shape)) if find else STEPS
    steps, trials = checks.count("steps", steps, 1), checks.count("trials", trials, 1)
    if (seed := checks.count("seed", seed)) >= 2**63:
        raise ValueError(f"seed must be below 2**63, not {seed}")
    if shrinkwrap is not None and not 0 < checks.number("shrinkwrap", shrinkwrap) < 1:
        raise ValueError(f"shrinkwrap must be a threshold between 0 and 1, not {shrinkwrap!r}")
    threshold = float(shrinkwrap) if shrinkwrap else None
    widths = None if blur is None else _widths(blur, problem.shape)
    model = grid, grids.lit(problem, grid), widths, frames_axis
    return Method(step, steps, trials, seed, problem.constraint, given, find, threshold, *model)


def _widths(blur: float | Sequence[float], shape: checks.Shape) -> tuple[float, ...]:
    widths = [checks.number("blur", each, 0) for each in np.ravel(np.array(blur, object))]
    if len(widths) not in (1, len(shape)):
        raise ValueError(f"blur takes one width, or one for each of {len(shape)} axes, not {blur}")
    if REACH * max(widths) > max(shape) / 2:
        raise ValueError(f"a blur of {max(widths):g} would leave no pattern; give it in pixels")
    return tuple(np.broadcast_to(widths, len(shape)).tolist())
