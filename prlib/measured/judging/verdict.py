"""The verdict: one word for how far a result can be trusted, and the findings that decide it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from prlib.measured.findings import Finding, Weight, run
from prlib.measured.judging import causes, doubts
from prlib.measured.judging.evidence import Case

# Each check, and where to look for the cause if its finding is the one that decides.
CHECKS: dict[Callable[[Case], Finding | None], Callable[[Case], list[Finding]] | None] = {
    doubts.hopeless_fit: causes.of_a_poor_fit,
    doubts.no_speckle: None,
    doubts.single_start: None,
    doubts.lone_fit: None,
    doubts.unconfirmed: causes.of_disagreement,
    doubts.scattered_starts: causes.of_disagreement,
    doubts.poor_fit: causes.of_a_poor_fit,
    doubts.no_majority: causes.of_disagreement,
    doubts.hidden_signal: causes.of_disagreement,
    doubts.agreeing_starts: None,
}


class Verdict(NamedTuple):
    """`word` is "close", "rough", "untested" or "none". `findings` say why, and what to try."""

    word: str
    findings: list[Finding]


def judge(case: Case, earlier: Sequence[Finding] = ()) -> Verdict:
    """The gravest finding decides, even an earlier stage's. With no doubt the word is "close"."""
    found = [*earlier, *run(CHECKS, case)]
    gravest = max(finding.weight for finding in found)
    if gravest < Weight.ROUGH:
        return Verdict("close", found[len(earlier) :])
    deciding = [finding for finding in found if finding.weight == gravest]
    explain = {check.__name__: explain for check, explain in CHECKS.items()}.get(deciding[0].check)
    return Verdict(gravest.name.lower(), deciding + (explain(case) if explain else []))
