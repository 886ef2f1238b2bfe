"""The verdict: one word for how far a result can be trusted, and the findings that decide it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from prmeasured.findings import Finding, Weight, run
from prmeasured.judging import causes, doubts, modelling
from prmeasured.judging.evidence import Case
from prmeasured.solving.search import NEGLIGIBLE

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
    doubts.fine_fringes: None,
    doubts.agreeing_starts: None,
}

EXPLAINED = {check.__name__: explain for check, explain in CHECKS.items()}
# Such values are no object's pattern, however well the starts agree. A perfect fit clears them.
SLIPS = {"amplitudes", "logarithm", "undeclared_gamma", "not_oversampled"}
MODEL = {check.__name__ for check in modelling.CHECKS}


class Verdict(NamedTuple):
    """`word` is "close", "rough", "untested" or "none". `findings` say why, and what to try."""

    word: str
    findings: list[Finding]


def judge(case: Case, earlier: Sequence[Finding] = ()) -> Verdict:
    """The gravest finding decides, even an earlier stage's. With no doubt the word is "close"."""
    found = [*earlier, *run(CHECKS, case)]
    gravest = max(finding.weight for finding in found)
    model = [each for each in earlier if each.check in MODEL]
    slips = [each for each in earlier if each.check in SLIPS]
    if gravest < Weight.ROUGH and (not slips or case.fit.epsilon < NEGLIGIBLE):
        return Verdict("close", found[len(earlier) :] + model)
    deciding = [each for each in found if each.weight == gravest >= Weight.ROUGH]
    explain = EXPLAINED.get(deciding[0].check) if deciding and not slips else None
    # What the data alone gave away is a likelier cause than any guess from the fit.
    warned = [
        each for each in earlier if each.weight == Weight.WARNING and each.check != "uniqueness"
    ]
    reasons = deciding + slips + warned + (explain(case) if explain else []) + model
    return Verdict("none" if slips else gravest.name.lower(), list(dict.fromkeys(reasons)))
