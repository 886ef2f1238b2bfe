"""The outcome of a reconstruction, and how far it can be trusted."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from prlib.measured.judging.verdict import Evidence, judge
from prlib.measured.preparing.pattern import Pattern
from prlib.measured.solving.consensus import Verdict
from prlib.problem import Array


@dataclass(frozen=True, repr=False, eq=False)
class Outcome:
    """The average of the kept starts, and its ε. `starts` ranks them all, the best first.

    `prtf` holds the frequencies and the values, or is None if only one start was kept.
    `evidence` holds what the verdict weighs, besides the starts.
    """

    pattern: Pattern
    object: Array
    support: Array
    epsilon: float
    starts: tuple[Verdict, ...]
    prtf: tuple[Array, Array] | None
    assumptions: tuple[str, ...]
    settings: dict[str, Any]
    evidence: Evidence = field(default_factory=Evidence)

    @property
    def counts(self) -> Counter[str]:
        """How many starts have each status."""
        return Counter(start.status for start in self.starts)

    @property
    def spread(self) -> float:
        """The median angle in degrees between the best start and the other kept ones."""
        angles = [start.angle for start in self.starts[1:] if start.status == "kept"]
        return float(np.median(angles)) if angles else np.nan

    @property
    def agreement(self) -> str:
        """The verdict in a word: "close", "rough", "none", or "untested" for a single start."""
        return judge(self.starts, self.evidence, self.settings)[0]

    @property
    def interrupted(self) -> bool:
        return bool(len(self.starts) < self.settings["trials"])

    @property
    def verdict(self) -> str:
        """The verdict with its reason, and what to try next."""
        verdict, counts = judge(self.starts, self.evidence, self.settings)[1], self.counts
        words = {
            "differs": "found another object",
            "stagnated": "stagnated",
            "diverged": "diverged",
        }
        others = ", ".join(f"{counts[key]} {word}" for key, word in words.items() if counts[key])
        return f"{verdict} Left out: {others}." if others else verdict

    def __repr__(self) -> str:
        lines = [f"ε = {self.epsilon:.2g} with a support of {self.support.sum():,} pixels."]
        if self.interrupted:
            lines.append(
                f"Interrupted after {len(self.starts)} of {self.settings['trials']} starts."
            )
        return "\n".join([*lines, self.verdict])
