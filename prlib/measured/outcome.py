"""The outcome of a reconstruction, and how far it can be trusted."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from prlib.measured.consensus import Verdict
from prlib.measured.judging import Evidence
from prlib.measured.pattern import Pattern
from prlib.problem import Array


@dataclass(frozen=True, repr=False, eq=False)
class Outcome:
    """The average of the kept starts, and its ε. `starts` ranks them all, the best first.

    `prtf` holds the frequencies and the values, or is None if only one start was kept.
    """

    pattern: Pattern
    object: Array
    support: Array
    epsilon: float
    starts: tuple[Verdict, ...]
    prtf: tuple[Array, Array] | None
    assumptions: tuple[str, ...]
    settings: dict[str, Any]
    evidence: Evidence | None = None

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
        """How well the starts agree: "close", "rough", "none", or "untested" for a single one."""
        if len(self.starts) == 1:
            return "untested"
        # A second start must confirm the best, as must most of those that fit as well.
        if self.counts["kept"] <= max(1, self.counts["differs"]):
            return "none"
        return "close" if self.spread <= 20 else "rough"

    @property
    def interrupted(self) -> bool:
        return bool(len(self.starts) < self.settings["trials"])

    @property
    def verdict(self) -> str:
        """In words, whether the starts agree."""
        if self.agreement == "untested":
            return "With a single start there is no PRTF, and nothing confirms the result."
        counts = self.counts
        kept = f"{counts['kept']} of {len(self.starts)}"
        spread = f"typically {self.spread:.0f}° from the best"
        verdict = {
            "close": f"{kept} starts agree ({spread}), and are averaged.",
            "rough": f"{kept} starts are averaged, but they agree only roughly ({spread}): "
            "trust the outline at most, and not the details.",
            "none": f"The starts disagree, so do not trust this result: it rests on {kept}. "
            "Try more steps or starts, a tighter support or a constraint.",
        }[self.agreement]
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
