"""From a `Pattern` to a `Result`, through the last three stages."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from prlib.plumbing import checks
from prlib.problem import Array, Problem, UniquenessWarning
from prlib.schedule import Step
from prmeasured import budget
from prmeasured.findings import Finding, Weight
from prmeasured.instrument import Instrument
from prmeasured.judging import modelling
from prmeasured.judging.evidence import gather
from prmeasured.pixels import size
from prmeasured.preparing.pattern import Pattern
from prmeasured.reporting.result import Result
from prmeasured.solving import consensus, starts
from prmeasured.solving.method import Method, chosen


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
        assumptions=(*pattern.assumptions, *_sentences(method), *map(str, model + ambiguities)),
        settings=pattern.settings | _settings(method),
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
    doubt = Finding("", weight=Weight.WARNING, check="uniqueness", about="uniqueness")
    return problem, [doubt._replace(saw=each) for each in reasons]


def _sentences(method: Method) -> Iterator[str]:
    """The method, for the list of what was assumed."""
    step, steps = method.step, method.steps
    if method.find:
        where = " inside the given one" if method.given else ""
        search = f", searching with {step}" if step else ""
        yield f"Each start finds a support{where}, in up to {steps} sweeps over its size{search}."
        if method.grid.reduced:
            lit = f" finds the edges on {size(method.lit.shape)}," * method.lit.reduced
            yield f"It searches on {size(method.grid.shape)} pixels,{lit} and ends on all of them."
    else:
        yield f"Each start: up to {steps} steps of {step}, of which the best is kept."
    yield f"Each start is settled, and their average is refitted to the data by {consensus.REFIT}."
    if method.blur and any(method.blur):
        yield f"The pattern is taken to be blurred by {Instrument(method.blur).widths} pixels."
    if method.threshold:
        source = "the given one" if method.given else "the autocorrelation"
        yield f"Support by shrinkwrap from {source}, threshold {method.threshold:g}."
    if method.constraint:
        yield f"The object is taken to be {method.constraint}."


def _settings(method: Method) -> dict[str, Any]:
    """The method, for the result's file."""
    return {
        "schedule": repr(method.step) if method.step else "the support finder's own",
        "steps": method.steps,
        "trials": method.trials,
        "seed": method.seed,
        "constraint": method.constraint,
        "shrinkwrap": method.threshold,
        "tighten": method.find and method.given,
        "search_grid": method.grid.shape if method.grid.reduced else None,
        "blur": method.blur,
        "polish": "settle",
        "refit": repr(consensus.REFIT),
    }
