"""What `reconstruct` returns."""

from __future__ import annotations

import json
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from prlib.plumbing.files import PathLike
from prlib.problem import Array
from prmeasured.findings import Finding
from prmeasured.instrument import IDEAL, Instrument
from prmeasured.judging.evidence import Case, Evidence
from prmeasured.judging.verdict import MEANINGS, Verdict, judge
from prmeasured.preparing.pattern import Pattern
from prmeasured.reporting import saving
from prmeasured.solving.consensus import Standing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEFT_OUT = {"differs": "found another object", "stagnated": "stagnated", "diverged": "diverged"}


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
        return " ".join(self._lines())

    @property
    def reasons(self) -> list[Finding]:
        """The findings that the verdict gives, the weightiest first."""
        return self._judged.findings

    @property
    def findings(self) -> tuple[Finding, ...]:
        """All that prlib noticed, from reading the file to the verdict."""
        return tuple(dict.fromkeys((*self.noticed, *self.reasons)))

    def report(self) -> Figure:
        """A picture of the data, the object, the convergence, the PRTF and the assumptions."""
        from prmeasured.reporting import report  # which loads matplotlib

        words = repr(self), self.agreement == "close", self.assumptions
        found = self.object, self.support, self.epsilon
        return report.draw(self.pattern, *found, self._case, self.prtf, *words)

    def save(self, path: PathLike) -> None:
        """Write a .npz or .cxi file, and the report beside it as a .png."""
        saving.save(saving.targets(path, self.pattern.files), self._fields(), self.report)

    def _fields(self) -> dict[str, Any]:
        frequency, prtf = self.prtf or (np.zeros(0), np.zeros(0))
        columns = zip(self.starts[0]._fields, zip(*self.starts, strict=True), strict=True)
        named = "object", "support", "blur", "gain", "epsilon", "agreement", "verdict"
        findings = [each._asdict() | {"weight": each.weight.name.lower()} for each in self.findings]
        return {
            **{name: getattr(self, name) for name in named},
            "amplitudes": self.pattern.amplitudes,
            "missing": self.pattern.missing,
            "findings": json.dumps(findings),
            "prtf_frequency": frequency,
            "prtf": prtf,
            **{f"start_{name}": np.array(column) for name, column in columns},
            "seed": self.settings["seed"],
            "settings": json.dumps(self.settings),
            # A file's name need not be valid Unicode.
            "assumptions": "\n".join(self.assumptions).encode(errors="replace").decode(),
        }

    def _lines(self) -> list[str]:
        """The verdict's word, each finding, and which starts the object is made of."""
        (word, findings), counts = self._judged, self.counts
        made = f"averages {counts['kept']} starts" if counts["kept"] > 1 else "is that of one start"
        if others := [f"{counts[key]} {words}" for key, words in LEFT_OUT.items() if counts[key]]:
            made += f". Left out: {', '.join(others)}"
        return [f"Verdict: {word}. {MEANINGS[word]}", *map(str, findings), f"The object {made}."]

    @property
    def _case(self) -> Case:
        return Case(self.starts, self.evidence, self.settings)

    @property
    def _judged(self) -> Verdict:
        return judge(self._case, self.noticed)

    def __repr__(self) -> str:
        lines = self._lines()
        lines.append(f"ε = {self.epsilon:.2g} with a support of {self.support.sum():,} pixels.")
        if self.interrupted:
            lines.append(
                f"Interrupted after {len(self.starts)} of {self.settings['trials']} starts."
            )
        return "\n".join(lines)
