"""Several random starts in parallel, combined into one result."""

import warnings
from collections.abc import Callable
from contextlib import closing
from functools import partial

import numpy as np

from prlib.algorithms import ER
from prlib.measured import consensus, starts
from prlib.measured.notation import parse_schedule
from prlib.measured.pattern import Pattern
from prlib.measured.result import Result
from prlib.measured.starts import Start
from prlib.ours.recommended import or_recommended
from prlib.plumbing import checks
from prlib.problem import Array, Problem, UniquenessWarning
from prlib.reconstruction import Solver
from prlib.schedule import Step

STEPS, TRIALS, THRESHOLD = 12, 8, 0.1
REFIT = ER(10)


def reconstruct(
    pattern: Pattern,
    step: Step | str | None = None,
    *,
    steps: int = STEPS,
    trials: int = TRIALS,
    seed: int = 0,
    constraint: str | None = None,
    shrinkwrap: float | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Result:
    """Run `step` `steps` times from each of `trials` random starts, and average those that agree.

    `constraint` is None, "real" or "positive". Without a support, shrinkwrap finds one.
    `shrinkwrap` is its threshold, and giving it also tightens a support that the pattern has.
    After Ctrl-C the result holds the starts that had finished.
    """
    if not isinstance(pattern, Pattern):
        raise ValueError(f"expected a Pattern, not {type(pattern).__name__}; use measured.load")
    step = or_recommended(parse_schedule(step) if isinstance(step, str) else step)
    steps, trials = checks.count("steps", steps, 1), checks.count("trials", trials, 1)
    if (seed := checks.count("seed", seed)) >= 2**63:
        raise ValueError(f"seed must be below 2**63, not {seed}")
    if shrinkwrap is not None and not 0 < checks.number("shrinkwrap", shrinkwrap) < 1:
        raise ValueError(f"shrinkwrap must be a threshold between 0 and 1, not {shrinkwrap!r}")
    given = pattern.support
    threshold = float(shrinkwrap) if shrinkwrap else THRESHOLD if given is None else None
    # With the largest amplitude at 1, the scale of the data has no say in anything.
    scale = pattern.amplitudes.max()
    A = pattern.amplitudes / scale
    first = starts.autocorrelation_support(A, pattern.missing) if given is None else given
    problem, doubts = _posed(A, first, pattern.missing, constraint)
    if threshold is None:
        _warn(doubts)

    options = {"step": step, "steps": steps, "seed": seed, "threshold": threshold, "bound": given}
    job = partial(starts.run_start, problem, **options)  # type: ignore[arg-type]
    finished = _run(job, trials, workers, A.size, progress)
    if not any(np.isfinite(start.epsilon) for start in finished):
        raise ValueError(f"every start diverged with {step}; choose a gentler schedule")

    average, support, verdicts = consensus.combine(finished)
    if given is None:
        roll = consensus.to_middle(np.abs(average) * support)
        average, support = (np.roll(a, roll, range(A.ndim)) for a in (average, support))
    if threshold is not None:  # only now is there a support to have doubts about
        support = support if given is None else support & given
        problem, doubts = _posed(A, support, pattern.missing, constraint)
        _warn(doubts)
    several = sum(verdict.status == "kept" for verdict in verdicts) > 1
    # An average of objects that fit does not quite fit: where they differ, it is too faint.
    solver = Solver(problem, start=average * np.exp(-1j * np.angle(average.sum())))
    epsilon = solver.step(REFIT).epsilon
    settings = {"schedule": repr(step), "steps": steps, "trials": trials, "seed": seed}
    settings |= {"constraint": constraint, "shrinkwrap": threshold}
    settings |= {"polish": repr(starts.POLISH), "refit": repr(REFIT)}
    method = [f"Each start: {steps} steps of {step}, then {starts.POLISH} from its best step."]
    method.append(f"The average is refitted to the data by {REFIT}.")
    if threshold is not None:
        source = "the autocorrelation" if given is None else "the given one"
        method.append(f"Support by shrinkwrap from {source}, threshold {threshold:g}.")
    if constraint:
        method.append(f"The object is taken to be {constraint}.")
    return Result(
        pattern=pattern,
        object=solver.estimate.astype(complex) * scale,
        support=problem.support,
        epsilon=epsilon,
        starts=tuple(verdicts),
        prtf=consensus.prtf(average, problem) if several else None,
        assumptions=(*pattern.assumptions, *method, *(f"Warning: {doubt}." for doubt in doubts)),
        settings=pattern.settings | settings,
    )


def _posed(
    amplitudes: Array, support: Array, missing: Array, constraint: str | None
) -> tuple[Problem, list[str]]:
    """The problem, and its reasons to doubt that the answer is unique."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        problem = Problem(amplitudes, support, missing, constraint=constraint)
    return problem, [str(w.message) for w in caught or () if w.category is UniquenessWarning]


def _warn(doubts: list[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, UniquenessWarning, stacklevel=3)


def _run(
    job: Callable[[int], Start], trials: int, workers: int | None, pixels: int, progress: bool
) -> list[Start]:
    import joblib

    from prlib.plumbing.parallel import as_finished
    from prlib.plumbing.progress import progress_bar

    if workers is None:  # each needs the memory of one reconstruction
        workers = min(joblib.cpu_count(), max(1, checks.pixel_limit() // pixels))
    workers = min(checks.count("workers", workers, 1), trials)
    finished: list[Start] = []
    try:
        with (
            warnings.catch_warnings(),
            progress_bar(trials, "reconstructing", "start", progress) as bar,
            closing(as_finished(job, range(trials), workers, None)) as running,
        ):
            warnings.filterwarnings("ignore", module="joblib")  # it regrets the cancelled starts
            for start in running:
                finished.append(start)
                bar.update()
    except KeyboardInterrupt:
        if not finished:
            raise
    return finished
