"""How evidence becomes a verdict. A case is True, False, or None where the run cannot decide."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from scipy import stats

from prlib.lab.index import write_table
from prlib.plumbing.files import PathLike
from prlib.trials import Study, wilson

Case = bool | None
LEVEL = 0.05  # of the one-sided tests


@dataclass(frozen=True)
class Claim:
    number: int
    says: str
    cases: Sequence[Case]
    evidence: str
    caveat: str = ""  # what the verdict must be read with

    @property
    def verdict(self) -> str:
        if True in self.cases and False in self.cases:
            return "partly"
        if None in self.cases or not self.cases:
            return "too few trials"
        return "reproduced" if all(self.cases) else "not reproduced"

    def __str__(self) -> str:
        evidence = textwrap.fill(self.evidence, 96, initial_indent="    ", subsequent_indent="    ")
        verdict = f"{self.verdict.upper()} {self.caveat}".strip()
        return f"Claim {self.number}, {verdict}: {self.says}\n{evidence}"


@dataclass(frozen=True)
class Size:
    """The run that a rule was written for. A smaller one decides only what is beyond doubt."""

    steps: int
    trials: int = 100

    def full(self, *studies: Study) -> bool:
        return all(s.steps == self.steps and s.trials >= self.trials for s in studies)

    def share(self, k: int, n: int, holds: Callable[[float], bool], *studies: Study) -> Case:
        """Whether k out of n satisfies `holds`. In a small run, its whole interval must agree."""
        if self.full(*studies):
            return bool(n and holds(k / n))
        if n == 0 or any(study.steps != self.steps for study in studies):
            return None
        low, high = map(holds, wilson(k, n))
        return low if low == high else None

    def rate(self, study: Study, holds: Callable[[float], bool]) -> Case:
        return self.share(study.solved, study.trials, holds, study)

    def every(self, passed: Sequence[bool], *studies: Study) -> Case:
        """One exception decides. Without one, it takes a full run."""
        if any(study.steps != self.steps for study in studies):
            return None
        return False if not all(passed) else bool(len(passed)) if self.full(*studies) else None

    def higher(self, one: Study, other: Study) -> Case:
        """Fisher's exact test on the trials solved."""
        table = [[s.solved, s.trials - s.solved] for s in (one, other)]
        return self._significant(
            stats.fisher_exact(table, alternative="greater").pvalue, one, other
        )

    def faster(self, one: Study, other: Study) -> Case:
        """The Mann-Whitney test on the steps of success, with failures ranked last."""
        steps = [s.steps_used + (s.first_success == 0) for s in (one, other)]
        return self._significant(stats.mannwhitneyu(*steps, alternative="less").pvalue, one, other)

    def ahead(self, one: Study, other: Study) -> Case:
        """Higher or faster. A small run denies that only if the other is shown to be ahead."""
        cases = self.higher(one, other), self.faster(one, other)
        if True in cases:
            return True
        behind = self.higher(other, one) or self.faster(other, one)
        return False if behind or None not in cases else None

    def _significant(self, p: float, *studies: Study) -> Case:
        if any(study.steps != self.steps for study in studies):
            return None
        return True if p < LEVEL else False if self.full(*studies) else None


def both(*cases: Case) -> Case:
    return False if False in cases else None if None in cases else True


def write_csv(claims: Iterable[Claim], path: PathLike) -> None:
    rows = ((c.number, c.verdict, c.evidence, c.caveat) for c in claims)
    write_table(path, ("claim", "verdict", "evidence", "caveat"), rows)
