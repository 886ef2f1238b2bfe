"""The verdict and the method in words, as the terminal, the report and the file give them."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from prmeasured.judging.modelling import widths
from prmeasured.judging.verdict import Verdict
from prmeasured.pixels import size
from prmeasured.solving import consensus
from prmeasured.solving.method import Method

MEANINGS = {
    "close": "No check gives a reason to doubt this result.",
    "rough": "Trust the outline at most, and not the details.",
    "untested": "Nothing confirms this result.",
    "none": "Do not trust this result.",
}
LEFT_OUT = {"differs": "found another object", "stagnated": "stagnated", "diverged": "diverged"}


def verdict(judged: Verdict, counts: Counter[str]) -> list[str]:
    """Lines with the word, each finding, and which starts the object is made of."""
    kept = counts["kept"]
    made = f"The object averages {kept} starts." if kept > 1 else "The object is that of one start."
    if others := [f"{counts[key]} {words}" for key, words in LEFT_OUT.items() if counts[key]]:
        made += f" Left out: {', '.join(others)}."
    return [f"Verdict: {judged.word}. {MEANINGS[judged.word]}", *map(str, judged.findings), made]


def sentences(method: Method) -> Iterator[str]:
    """The method, for the list of what was assumed."""
    step, steps = method.step, method.steps
    if method.find:
        where = " inside the given one" if method.given else ""
        search = f", searching with {step}" if step else ""
        yield f"Each start finds a support{where}, in up to {steps} sweeps over its size{search}."
        if method.grid.reduced:
            yield f"It searches on {size(method.grid.shape)} pixels, and finishes on all of them."
    else:
        yield f"Each start: up to {steps} steps of {step}, of which the best is kept."
    yield f"Each start is settled, and their average is refitted to the data by {consensus.REFIT}."
    if method.blur and any(method.blur):
        yield f"The pattern is taken to be blurred by {widths(method.blur)} pixels."
    if method.threshold:
        source = "the given one" if method.given else "the autocorrelation"
        yield f"Support by shrinkwrap from {source}, threshold {method.threshold:g}."
    if method.constraint:
        yield f"The object is taken to be {method.constraint}."


def settings(method: Method) -> dict[str, Any]:
    """The method, for the result's file."""
    return {
        "schedule": repr(method.step) if method.step else "the support finder's own",
        "steps": method.steps,
        "trials": method.trials,
        "seed": method.seed,
        "constraint": method.constraint,
        "shrinkwrap": method.threshold,
        "tighten": method.find and method.given,
        "blur": method.blur,
        "polish": "settle",
        "refit": repr(consensus.REFIT),
    }
