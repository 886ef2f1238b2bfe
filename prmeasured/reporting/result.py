"""What `reconstruct` returns."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from prlib.plumbing.files import PathLike
from prlib.problem import Array
from prmeasured.findings import Finding
from prmeasured.instrument import IDEAL, Instrument
from prmeasured.judging.evidence import Case, Evidence
from prmeasured.judging.verdict import Verdict, judge
from prmeasured.preparing.pattern import Pattern
from prmeasured.reporting import saving, text
from prmeasured.solving.consensus import Standing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The average of the kept starts, and its ε. `starts` ranks them all, the best first.

    `prtf` holds the frequencies and the values, or is None if only one start was kept.
    Besides the starts, the verdict weighs the `evidence` of the fit, and what was `noticed`
    before it.
    """

    pattern: Pattern
    object: Array
    support: Array
    epsilon: float
    starts: tuple[Standing, ...]
    prtf: tuple[Array, Array] | None
    assumptions: tuple[str, ...]
    settings: dict[str, Any]
    evidence: Evidence = field(default_factory=Evidence)
    noticed: tuple[Finding, ...] = ()
    instrument: Instrument = IDEAL

    @property
    def blur(self) -> Array:
        """The width in pixels along each axis that ε was computed with, 0 for none."""
        return np.array(self.instrument.blur or np.zeros(self.object.ndim))

    @property
    def gain(self) -> Array:
        """The fitted gain that ε was computed with. It broadcasts over `pattern.amplitudes`."""
        gain = self.instrument.gain
        return np.ones((1,) * self.object.ndim) if gain is None else gain

    @property
    def counts(self) -> Counter[str]:
        """How many starts have each status."""
        return Counter(start.status for start in self.starts)

    @property
    def spread(self) -> float:
        """The median angle in degrees between the best start and the other kept ones."""
        angles = self._case.angles("kept")
        return float(np.median(angles)) if angles else np.nan

    @property
    def interrupted(self) -> bool:
        return bool(len(self.starts) < self.settings["trials"])

    @property
    def agreement(self) -> str:
        """The verdict in a word: "close", "rough", "none", or "untested" for a single start."""
        return self._judged.word

    @property
    def verdict(self) -> str:
        """The verdict's word, its reasons, and what to try next."""
        return " ".join(text.verdict(self._judged, self.counts))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """All that prlib noticed, from reading the file to the verdict."""
        return tuple(dict.fromkeys((*self.noticed, *self._judged.findings)))

    def report(self) -> Figure:
        """A picture of the data, the object, the convergence, the PRTF and the assumptions."""
        from prmeasured.reporting import report  # which loads matplotlib

        return report.draw(self)

    def save(self, path: PathLike) -> None:
        """Write a .npz or .cxi file, and the report beside it as a .png."""
        saving.save(self, path)

    @property
    def _case(self) -> Case:
        return Case(self.starts, self.evidence, self.settings)

    @property
    def _judged(self) -> Verdict:
        return judge(self._case, self.noticed)

    def __repr__(self) -> str:
        lines = text.verdict(self._judged, self.counts)
        lines.append(f"ε = {self.epsilon:.2g} with a support of {self.support.sum():,} pixels.")
        if self.interrupted:
            lines.append(
                f"Interrupted after {len(self.starts)} of {self.settings['trials']} starts."
            )
        return "\n".join(lines)
