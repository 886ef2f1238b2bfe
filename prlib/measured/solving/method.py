"""The user's options, checked, as the method that every start follows."""

from typing import NamedTuple

from prlib.measured.solving import finder
from prlib.measured.solving.notation import parse_schedule
from prlib.ours.recommended import or_recommended
from prlib.plumbing import checks
from prlib.problem import Array
from prlib.schedule import Step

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

    @property
    def fixed(self) -> bool:
        """Whether the support stays as it was given."""
        return not (self.find or self.threshold)


def chosen(
    bound: Array,
    step: Step | str | None,
    *,
    given: bool,
    steps: int | None,
    trials: int,
    seed: int,
    constraint: str | None,
    shrinkwrap: float | None,
    tighten: bool,
) -> Method:
    """`bound` is the support if one is `given`, and else the whole grid."""
    if tighten and shrinkwrap is not None:
        raise ValueError("tighten and shrinkwrap are two ways to find the support; choose one")
    find = shrinkwrap is None and (bool(tighten) or not given)
    if step is not None or not find:
        step = or_recommended(parse_schedule(step) if isinstance(step, str) else step)
    if steps is None:
        steps = finder.usual_sweeps(bound) if find else STEPS
    steps, trials = checks.count("steps", steps, 1), checks.count("trials", trials, 1)
    if (seed := checks.count("seed", seed)) >= 2**63:
        raise ValueError(f"seed must be below 2**63, not {seed}")
    if shrinkwrap is not None and not 0 < checks.number("shrinkwrap", shrinkwrap) < 1:
        raise ValueError(f"shrinkwrap must be a threshold between 0 and 1, not {shrinkwrap!r}")
    threshold = float(shrinkwrap) if shrinkwrap else None
    return Method(step, steps, trials, seed, constraint, given, find, threshold)
