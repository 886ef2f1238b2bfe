"""The verdict: whether the fit and the starts give reason to trust a result.

The limits were set on simulated runs. `prlib calibrate` tests them on others.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from prlib.measured.solving.consensus import Verdict, ranked
from prlib.measured.solving.search import NEGLIGIBLE
from prlib.measured.solving.starts import Start
from prlib.measured.solving.yardsticks import Yardsticks
from prlib.problem import Array, Problem

CONFIRMS, CLOSE, ROUGH, SOLID = 5.0, 15.0, 25.0, 32.0  # degrees from the best start
SOME, POOR, HOPELESS = 0.05, 0.12, 0.2  # the misfit, as a share of a blob's ε


class Evidence(NamedTuple):
    """How good the best start's fit is. The defaults say nothing for it, or against it."""

    epsilon: float = np.nan
    noise: float = np.nan  # the part of ε that noise explains
    blob: float = np.nan  # the ε of a featureless object
    least: float = np.nan  # the lowest ε that any start reached, on any support
    too_fine: float = np.nan  # the share of the misfit in speckle too fine for the support
    hidden: float = np.nan  # the share of the object's power that falls on unmeasured pixels
    evenness: float = np.nan  # of its modulus: 1 if flat, and low if it fades away with no edge
    oversampling: float = np.nan
    sizes: tuple[Array, ...] = ()  # those of each start, if the support was free to change

    @property
    def misfit(self) -> float:
        """ε beyond the noise, as a share of a blob's."""
        return (self.epsilon - self.noise) / max(self.blob, 1e-12)

    @property
    def at_floor(self) -> bool:
        return self.noise > 0.9 * self.epsilon or self.epsilon < 1e-8

    @property
    def collapsed(self) -> bool:
        return self.misfit > SOME and (self.too_fine > 0.5 or self.epsilon > 15 * self.least)


def gather(problem: Problem, starts: Sequence[Start], fixed: bool) -> Evidence:
    """The evidence of starts that ran on the `fixed` support of the problem, or on their own."""
    fit, sizes = ranked(starts)[0].fit, tuple(start.sizes for start in ranked(starts))
    F = scipy.fft.fftn(fit.object)
    power, modulus = np.abs(F).astype(float) ** 2, np.abs(fit.values).astype(float)
    return Evidence(
        epsilon=fit.epsilon,
        noise=fit.explained * fit.epsilon,
        blob=fit.blob,
        least=float(np.nanmin(np.concatenate(sizes)[:, 1])),
        too_fine=Yardsticks(problem).too_fine(F, fit.support),
        hidden=float(power[problem.missing].sum() / (power.sum() or 1)),
        evenness=float(modulus.mean() ** 2 / (np.mean(modulus**2) or 1)),
        oversampling=fit.support.size / max(fit.pixels, 1),
        sizes=() if fixed else sizes,
    )


def judge(
    starts: Sequence[Verdict], evidence: Evidence, settings: Mapping[str, Any]
) -> tuple[str, str]:
    """The verdict's one word, and its reason with advice. `starts` has the best one first."""
    e, others = evidence, starts[1:]
    if e.misfit > HOPELESS or e.collapsed:
        flaw = f"ε is {e.epsilon:.2g}, where a featureless blob reaches {e.blob:.2g}"
        if e.epsilon > 2 * e.least:
            flaw += f" and a larger support reached {e.least:.2g}"
        if e.collapsed:
            flaw = f"the support is too small for the pattern's speckle: {flaw}"
        return "none", f"Do not trust this result: {flaw}. {_for_a_poor_fit(e, settings)}"
    if e.epsilon > 0.8 * e.blob and e.epsilon > 1e-8:  # all is noise, and any start fits it alike
        flaw = f"a featureless blob fits nearly as well (ε = {e.blob:.2g})"
        advice = "No speckle stands out from the noise: check the data, --sum or --crop them."
        return "none", f"Do not trust this result: {flaw}. {advice}"
    if not others:
        return "untested", "With a single start there is no PRTF, and nothing confirms the result."

    kept = [start.angle for start in others if start.status == "kept"]
    rivals = [start.angle for start in others if start.status == "differs"]
    stagnated = [start.angle for start in others if start.status == "stagnated"]
    count, advice = f"{len(kept) + 1} of {len(starts)}", _for_disagreement(e, settings)
    if not (kept or rivals) and stagnated and e.misfit < SOME:
        # The others fit far worse, so they cannot outvote the one that got through.
        if min(stagnated) <= CONFIRMS:
            return "close", f"One start fits best, and another came within {min(stagnated):.0f}°."
        if e.at_floor and e.oversampling >= 4:
            word = "close" if len(stagnated) > 1 and e.epsilon < NEGLIGIBLE else "rough"
            return word, "One start fits as well as the noise allows; more --trials can confirm it."

    spread = float(np.median(kept + rivals)) if kept else np.inf
    # Starts that all find one solid body may differ more inside it.
    solid = e.evenness > 0.6 and not (rivals or stagnated or settings.get("shrinkwrap"))
    limit = CLOSE if e.misfit > POOR else SOLID if solid else ROUGH
    if len(kept) < len(rivals) or spread > limit:
        return (
            "none",
            f"The starts disagree, so do not trust this result: it rests on {count}. {advice}",
        )
    typical = f"typically {np.median(kept):.0f}° from the best"
    if spread > CLOSE:
        doubt = f"they agree only roughly ({typical})"
    elif e.misfit > POOR:
        doubt = f"they fit poorly (a featureless blob reaches ε = {e.blob:.2g})"
        advice = _for_a_poor_fit(e, settings)
    elif spread > CONFIRMS and 2 * (len(kept) + 1) <= len(starts):
        doubt = f"they are no majority, and not quite alike ({typical})"
    elif e.hidden > 0.5 and spread > CLOSE * (1 - e.hidden):  # all may get that part wrong alike
        doubt = f"{e.hidden:.0%} of the object's signal was not measured"
    else:
        return "close", f"{count} starts agree ({typical}), and are averaged."
    trust = "trust the outline at most, and not the details"
    return "rough", f"{count} starts are averaged, but {doubt}: {trust}. {advice}"


def _for_a_poor_fit(evidence: Evidence, settings: Mapping[str, Any]) -> str:
    causes = []
    if constraint := settings.get("constraint"):
        causes.append(f"The object may not be {constraint}: try without --constraint.")
    if settings.get("shrinkwrap"):
        causes.append("Shrinkwrap may have collapsed: lower --shrinkwrap, or leave it out.")
    elif not evidence.sizes or settings.get("tighten"):
        causes.append("The --support may cut into the object: widen it, and use --tighten.")
    elif evidence.collapsed:
        causes.append("Try more --steps, or give a rough --support with --tighten.")
    if not evidence.collapsed:
        causes.append("A background or bad pixels need --dark, --mask or --saturation.")
    return " ".join(causes)


def _for_disagreement(evidence: Evidence, settings: Mapping[str, Any]) -> str:
    if settings.get("shrinkwrap"):
        return "Shrinkwrap may have missed the outline: leave out --shrinkwrap."
    if evidence.at_floor and evidence.epsilon > 0.005:
        return "There are too few photons: --sum more exposures, or --crop to the bright part."
    if not evidence.sizes:
        return "The support may be too loose: try --tighten. If it is exact, try more --steps."
    if evidence.hidden > 0.3:
        return "The gaps hide too much: a close --support with --tighten, or a --constraint, helps."
    if evidence.misfit > 0.01 and not evidence.at_floor:
        return "No object fits to the noise: check --dark and --mask, or try more --steps."
    return "The search is stuck: try more --steps, a --constraint, or a --support with --tighten."
