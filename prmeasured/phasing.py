"""From a `Pattern` to a `Result`, through the last three stages."""

import warnings
from collections.abc import Sequence

import numpy as np

from prlib.plumbing import checks
from prlib.problem import Array, Problem, UniquenessWarning
from prlib.schedule import Step
from prmeasured import budget
from prmeasured.findings import Finding, Weight
from prmeasured.judging import modelling
from prmeasured.judging.evidence import gather
from prmeasured.preparing.pattern import Pattern
from prmeasured.reporting import text
from prmeasured.reporting.result import Result
from prmeasured.solving import consensus, starts
from prmeasured.solving.method import chosen


def reconstruct(
    pattern: Pattern,
    step: Step | str | None = None,
    *,
    steps: int | None = None,
    trials: int = budget.TRIALS,
    seed: int = 0,
    constraint: str | None = None,
    shrinkwrap: float | None = None,
    tighten: bool = False,
    workers: int | None = None,
    progress: bool = True,
    blur: float | Sequence[float] | None = None,
) -> Result:
    """Reconstruct from each of `trials` random starts, average those that agree, and judge that.

    On a given support a start runs `step` up to `steps` times. Without one it finds a support,
    in up to `steps` sweeps, and with `tighten` it does so inside the given one. `shrinkwrap` is
    a threshold, for classic shrinkwrap in the finder's place. `constraint` is None, "real" or
    "positive". `blur` is the pattern's, as one width in pixels or one for each axis, and is
    otherwise fitted if the data call for it. After Ctrl-C the result holds the finished starts.
    """
    if not isinstance(pattern, Pattern):
        raise ValueError(f"expected a Pattern, not {type(pattern).__name__}; use prmeasured.load")
    shape = pattern.amplitudes.shape
    bound = np.ones(shape, bool) if pattern.support is None else pattern.support
    given, name = pattern.support is not None, pattern.settings.get("data", "the pattern")
    share = bound.mean() if given else budget.SHARE
    budget.check(name, shape, checks.count("trials", trials, 1), share)
    fixed = given and not tighten and shrinkwrap is None
    problem, ambiguities = _posed(pattern, bound, constraint, warn=fixed)
    method = chosen(
        problem,
        step,
        given=given,
        steps=steps,
        trials=trials,
        seed=seed,
        shrinkwrap=shrinkwrap,
        tighten=tighten,
        blur=blur,
        frames_axis=pattern.frames_axis if pattern.settings.get("flat") is None else None,
    )

    finished = starts.run_all(problem, method, workers, progress)
    average, support, standings = consensus.combine(finished)
    best = consensus.ranked(finished)[0].fit
    if not method.given:
        average, support = consensus.centred(average, support)
    if not method.fixed:  # only now is there a support to have doubts about
        problem, ambiguities = _posed(pattern, support & bound, best.constraint, warn=True)
    evidence = gather(problem, finished, method.fixed)
    f, epsilon = consensus.refitted(average, problem, best.instrument)
    several = sum(standing.status == "kept" for standing in standings) > 1
    model = modelling.noticed(method, best)
    return Result(
        pattern=pattern,
        object=f.astype(complex) * pattern.amplitudes.max(),
        support=problem.support,
        epsilon=epsilon,
        starts=tuple(standings),
        prtf=consensus.prtf(average, problem, best.instrument) if several else None,
        assumptions=(*pattern.assumptions, *text.sentences(method), *map(str, model + ambiguities)),
        settings=pattern.settings | text.settings(method),
        evidence=evidence,
        noticed=(*pattern.findings, *model, *ambiguities),
        instrument=best.instrument,
    )


def _posed(
    pattern: Pattern, support: Array, constraint: str | None, warn: bool
) -> tuple[Problem, list[Finding]]:
    """The problem, and its reasons to doubt that the answer is unique."""
    # With the largest amplitude at 1, the scale of the data has no say in anything.
    amplitudes = pattern.amplitudes / pattern.amplitudes.max()
    with warnings.catch_warnings(record=True, action="always") as caught:
        problem = Problem(amplitudes, support, pattern.missing, constraint=constraint)
    reasons = [str(w.message) for w in caught or () if w.category is UniquenessWarning]
    for reason in reasons if warn else ():
        warnings.warn(reason, UniquenessWarning, stacklevel=3)
    return problem, [Finding(each, weight=Weight.WARNING, check="uniqueness") for each in reasons]
