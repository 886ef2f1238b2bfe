"""Trials on many objects, timed finely, and what O_R does to each. Notebook 18 explains both."""

from functools import partial

import numpy as np
from scipy import stats

from prlib import specimens
from prlib.lab import paper
from prlib.lab.bench import Bench
from prlib.lab.verdicts import LEVEL, Claim
from prlib.plumbing import checks, fingerprint
from prlib.plumbing.store import Trial
from prlib.problem import Array, Problem
from prlib.reconstruction import Solver
from prlib.schedule import Step
from prlib.storing import stored_or_run
from prlib.trials import THRESHOLD, answering, rounded

OBJECTS, STEPS, TRIALS = 210, 20, 10  # the run that claim 19's rule was written for
BATCH = 30  # objects that share a file of the store
FINE, COARSE, EARLY = 10, 70, 700  # iterations between two looks at φ, up to EARLY and after it
TIMING = {"unit": "iterations", "looks": [FINE, COARSE, EARLY], "threshold": THRESHOLD}
FIELDS = [("solved", bool), ("work", int), ("phi", float)]  # work: iterations to success, or all
FACTOR = 1.25  # a smaller ratio of work is no change, however significant
EFFECTS = ("rescues", "speeds", "changes nothing", "slows", "spoils")


def members(objects: int = OBJECTS, size: int = 128) -> list[Problem]:
    problems = (Problem.from_object(specimens.atlas_object(k, size)) for k in range(objects))
    return [problem.named(f"atlas, {size}²") for problem in problems]


def _timed(batch: list[Problem], step: Step, seed: int, number: int, steps: int) -> list[Trial]:
    """As `run_trial`, but counted in iterations, and a success dates from the first good look."""
    start, place = divmod(number, len(batch))
    solver, done, first = Solver(batch[place], seed=(seed, start), keep="last"), 0, 0
    while done < steps:
        size, end = FINE if done < EARLY else COARSE, done + step.iterations
        for measures in solver.parts(step, size):
            done = min(done + size, end)
            if not first and measures.phi < THRESHOLD and (done <= EARLY or done % COARSE == 0):
                first = done
        if not measures.phi >= THRESHOLD:  # solved, or diverged
            break
    success = (first or done) if measures.phi < THRESHOLD else 0
    return [Trial(number, done, success, *map(rounded, measures[:3]))]


def survey(
    bench: Bench,
    problems: list[Problem],
    methods: dict[str, Step],
    steps: int,
    trials: int,
    seed: int = 0,
) -> dict[str, Array]:
    """Each method's trials of `steps` × 140 iterations, as `FIELDS`, in a row for each problem."""
    limit, trials = 140 * checks.count("steps", steps, 1), checks.count("trials", trials, 1)
    options = TIMING | ({"seed": seed} if seed else {})
    tables = {name: np.zeros((len(problems), trials), FIELDS) for name in methods}
    for i in range(0, len(problems), BATCH):
        batch = problems[i : i + BATCH]
        sketch = np.mean([fingerprint.sketch(problem) for problem in batch], axis=0).tolist()
        supports = fingerprint.digest(np.packbits([p.support for p in batch]).tobytes())
        for name, step in methods.items():
            end, numbers = limit + -limit % step.iterations, range(trials * len(batch))
            job, answered = partial(_timed, batch, step, seed), partial(answering, steps=end)
            key = {"step": step, "support": supports, **options}
            where: dict = bench.where | {"label": name, "sketch": sketch}
            rows, _ = stored_or_run(job, numbers, end, answered, batch[0], key, **where)
            for t in map(answered(rows).__getitem__, numbers):
                start, place = divmod(t.trial, len(batch))
                solved = 0 < t.first_success <= limit  # a long block may end beyond the limit
                tables[name][i + place, start] = solved, t.first_success if solved else limit, t.phi
    return tables


def effects(old: Array, new: Array) -> Array:
    """Which of `EFFECTS` the change from the old method to the new has on each object."""

    def better(a: Array, b: Array) -> tuple[Array, Array]:
        n, wins, others = a.shape[1], a["solved"].sum(1), b["solved"].sum(1)
        higher = stats.hypergeom.sf(wins - 1, 2 * n, wins + others, n) < LEVEL  # Fisher's test
        ranks = (t["work"] + ~t["solved"] for t in (a, b))
        p = stats.mannwhitneyu(*ranks, alternative="less", axis=1, method="asymptotic").pvalue
        return higher, (p < LEVEL) & (FACTOR * a["work"].sum(1) <= b["work"].sum(1))

    (rescues, speeds), (spoils, slows) = better(new, old), better(old, new)
    return np.array(EFFECTS)[np.select([rescues, spoils, speeds, slows], [0, 4, 1, 3], 2)]


def claim_19(bench: Bench) -> Claim:
    """Two cases for each schedule. O_R is powerful if it rescues half of the objects on which most
    traditional starts fail. It is wide if, in most families, it helps a quarter of the objects
    and more than it harms. A quick run decides nothing."""
    says, cases, evidence = "O_R is a powerful extension for a wide class of objects", [], []
    problems, n = members(0 if bench.quick else OBJECTS), len(specimens.FAMILIES)
    for name in paper.NAMES[:2] if problems else ():
        pair = {f"{name}, ν = {nu}": paper.schedules(0.85, nu)[name] for nu in (0, 0.5)}
        old, new = survey(bench, problems, pair, STEPS, TRIALS).values()
        effect, failing = effects(old, new), old["solved"].mean(1) < 0.5
        helps, harms = (np.isin(effect, e).reshape(-1, n) for e in (EFFECTS[:2], EFFECTS[3:]))
        rescued = np.sum(effect[failing] == "rescues")
        families = np.sum((helps.mean(0) >= 0.25) & (helps.sum(0) > harms.sum(0)))
        cases += [bool(2 * rescued >= failing.sum() > 0), bool(2 * families > n)]
        evidence.append(
            f"{name}: O_R rescues {rescued}/{failing.sum()} failing objects, helps {helps.sum()} "
            f"and harms {harms.sum()} of {OBJECTS}, and helps in {families}/{n} families"
        )
    return Claim(19, says, cases, "; ".join(evidence) or "a quick run leaves out the atlas")
