"""Several random starts in parallel, combined into one result."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from prlib.algorithms import ER
from prlib.measured.judging import verdict
from prlib.measured.preparing.pattern import Pattern
from prlib.measured.reporting.result import Result
from prlib.measured.solving import consensus, finder, starts
from prlib.measured.solving.alignment import to_middle
from prlib.measured.solving.notation import parse_schedule
from prlib.measured.solving.starts import Start
from prlib.ours.recommended import or_recommended
from prlib.plumbing import checks
from prlib.problem import Array, Problem, UniquenessWarning
from prlib.reconstruction import Solver
from prlib.schedule import Step

STEPS, TRIALS = 12, 8
REFIT = ER(10)


def reconstruct(
    pattern: Pattern,
    step: Step | str | None = None,
    *,
    steps: int | None = None,
    trials: int = TRIALS,
    seed: int = 0,
    constraint: str | None = None,
    shrinkwrap: float | None = None,
    tighten: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> Result:
    """Reconstruct from each of `trials` random starts, average those that agree, and judge that.

    On a given support a start runs `step` up to `steps` times. Without one it finds a support,
    in up to `steps` sweeps, and with `tighten` it does so inside the given one. `shrinkwrap` is
    a threshold, for classic shrinkwrap in the finder's place. `constraint` is None, "real" or
    "positive". After Ctrl-C the result holds the starts that had finished.
    """
    if not isinstance(pattern, Pattern):
        raise ValueError(f"expected a Pattern, not {type(pattern).__name__}; use measured.load")
    if tighten and shrinkwrap is not None:
        raise ValueError("tighten and shrinkwrap are two ways to find the support; choose one")
    given = pattern.support
    bound = np.ones(pattern.amplitudes.shape, bool) if given is None else given
    find = shrinkwrap is None and (bool(tighten) or given is None)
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
    # With the largest amplitude at 1, the scale of the data has no say in anything.
    scale = pattern.amplitudes.max()
    A = pattern.amplitudes / scale
    problem, doubts = _posed(A, bound, pattern.missing, constraint)
    if fixed := not (find or threshold):
        _warn(doubts)

    options: dict[str, Any] = {"step": step, "steps": steps, "find": find, "threshold": threshold}
    job = partial(starts.run_start, problem, seed=seed, **options)
    finished = _run(job, trials, workers, A.size, progress)
    if not any(np.isfinite(start.fit.epsilon) for start in finished):
        raise ValueError(f"every start diverged with {step}; choose a gentler schedule")

    average, support, verdicts = consensus.combine(finished)
    if given is None:
        roll = to_middle(np.abs(average) * support)
        average, support = (np.roll(a, roll, range(A.ndim)) for a in (average, support))
    if not fixed:  # only now is there a support to have doubts about
        problem, doubts = _posed(A, support & bound, pattern.missing, constraint)
        _warn(doubts)
    several = sum(each.status == "kept" for each in verdicts) > 1
    # An average of objects that fit does not quite fit: where they differ, it is too faint.
    solver = Solver(problem, start=average * np.exp(-1j * np.angle(average.sum())))
    epsilon = solver.step(REFIT).epsilon
    settings: dict[str, Any] = {"schedule": repr(step) if step else "the support finder's own"}
    settings |= {"steps": steps, "trials": trials, "seed": seed, "constraint": constraint}
    settings |= {"shrinkwrap": threshold, "tighten": find and given is not None}
    settings |= {"polish": repr(finder.POLISH if find else starts.POLISH), "refit": repr(REFIT)}
    method = _in_words(step, steps, find, threshold, given is not None, constraint)
    return Result(
        pattern=pattern,
        object=solver.estimate.astype(complex) * scale,
        support=problem.support,
        epsilon=epsilon,
        starts=tuple(verdicts),
        prtf=consensus.prtf(average, problem) if several else None,
        assumptions=(*pattern.assumptions, *method, *(f"Warning: {doubt}." for doubt in doubts)),
        settings=pattern.settings | settings,
        evidence=verdict.gather(problem, finished, fixed),
    )


def _in_words(
    step: Step | None,
    steps: int,
    find: bool,
    threshold: float | None,
    given: bool,
    constraint: str | None,
) -> Iterator[str]:
    if find:
        where, search = " inside the given one" * given, f", searching with {step}" * bool(step)
        yield f"Each start finds a support{where}, in up to {steps} sweeps over its size{search}."
    else:
        yield f"Each start: up to {steps} steps of {step}, then {starts.POLISH} from its best step."
    yield f"The average is refitted to the data by {REFIT}."
    if threshold:
        source = "the given one" if given else "the autocorrelation"
        yield f"Support by shrinkwrap from {source}, threshold {threshold:g}."
    if constraint:
        yield f"The object is taken to be {constraint}."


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
    job: Callable[..., Start], trials: int, workers: int | None, pixels: int, show: bool
) -> list[Start]:
    from prlib.plumbing import parallel, progress

    workers = parallel.affordable_workers(pixels) if workers is None else workers
    workers = min(checks.count("workers", workers, 1), trials)
    finished: list[Start] = []
    try:
        with (
            warnings.catch_warnings(),
            progress.watched(trials, "reconstructing", "start", show) as board,
        ):
            warnings.filterwarnings("ignore", module="joblib")  # it regrets the cancelled starts
            job = partial(job, board=board)
            with closing(parallel.as_finished(job, range(trials), workers, None)) as running:
                for start in running:
                    finished.append(start)
                    board.write(start.number, 1, start.fit.epsilon)
    except (KeyboardInterrupt, parallel.WorkerLostError) as stop:
        if not finished:
            raise
        if isinstance(stop, parallel.WorkerLostError):
            progress.tell(str(stop))
    return finished
