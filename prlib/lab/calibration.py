"""Simulated runs of `prlib.measured` from easy to hopeless, which set its verdict beside the truth.

The verdict's rules were designed on runs 0 to 299 and 1000 to 1249. Runs 300 to 599 judge them.
"""

import warnings
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from prlib import measured, metrics, specimens
from prlib.lab import challenges
from prlib.problem import Array

JUDGED = range(300, 600)
SIDE = 64
ERRORS = (5, 10, 25, 50)  # degrees: the table's columns
SUPPORTS = ("none", "none", "none", "exact", "loose", "tightened", "cut", "shrinkwrap")
FAULTS = (
    "none",
    "none",
    "none",
    "beamstop",
    "beamstop",
    "blur",
    "background",
    "constraint",
    "haste",
)


class Case(NamedTuple):
    """What a user would hand to `measured.reconstruct`, and what they hope for."""

    pattern: measured.Pattern
    options: dict[str, Any]
    truth: Array
    labels: dict[str, Any]


def run_case(k: int) -> Case:
    """Run k: a random object, 10⁴ to 10⁹ photons, some knowledge of the support, and a fault."""
    random = np.random.RandomState([6, k])
    name, f = _object(k, random)
    known, fault = str(random.choice(SUPPORTS)), str(random.choice(FAULTS))
    power = np.fft.fftshift(np.abs(scipy.fft.fftn(f)) ** 2)
    if fault == "blur":  # as by partial coherence
        power = scipy.ndimage.gaussian_filter(power, random.uniform(0.3, 1), mode="wrap")
    if fault == "background":
        power += power.mean() * 10 ** random.uniform(-3, -0.5)
    photons = 10 ** random.uniform(4, 9)
    counts = random.poisson(power * photons / power.sum())
    radius = random.uniform(1, 8) if fault == "beamstop" else 0
    mask = np.linalg.norm(np.indices(f.shape) - len(f) // 2, axis=0) < radius

    inside = np.abs(f) > (0.2 if "off the grid" in name else 0) * np.abs(f).max()
    along = np.indices(f.shape)[0]
    loose = scipy.ndimage.distance_transform_edt(~inside) <= random.randint(1, 6)
    cut = inside & (along <= np.quantile(along[inside], random.uniform(0.4, 0.95)))
    support = {"exact": inside, "loose": loose, "tightened": loose, "cut": cut}.get(known)
    options: dict[str, Any] = {"tighten": known == "tightened"}
    if known == "shrinkwrap":
        options["shrinkwrap"] = random.uniform(0.05, 0.3)
    if fault == "constraint":  # which is right for the real objects
        options["constraint"] = "positive"
    if fault == "haste":
        options |= {"steps": 1, "trials": random.randint(2, 9)}
    pattern = measured.load(counts, mask=mask if radius else None, support=support, origin="centre")
    labels = {"object": name, "photons": f"{photons:.1e}", "support": known, "fault": fault}
    return Case(pattern, options, f, labels)


def _object(k: int, random: Any) -> tuple[str, Array]:
    family = random.choice(["grain", "grain", "lobed", "hard", "sparse", "flat"])
    if family == "grain":
        name = challenges.kind(1000 + k)
        return name, challenges.challenge(1000 + k, side=24 if "3D" in name else SIDE).truth
    if family in ("lobed", "hard"):
        make = specimens.held_out_object if family == "lobed" else specimens.hard_object
        return str(family), make(1000 + k, SIDE)
    f = np.zeros((SIDE, SIDE))
    if family == "sparse":
        f[tuple(random.randint(20, 44, (2, 12)))] = random.uniform(0.3, 1, 12)
    else:
        reach = random.randint(3, 12)
        for y, x, height, width in random.randint(1, reach + 1, (3, 4)):
            f[26 + y : 27 + y + height, 26 + x : 27 + x + width] = 1
    return str(family), f


def challenge_case(k: int) -> Case:
    """Challenge k, with no support and no options."""
    counts, _, _, truth = challenges.challenge(k)
    return Case(measured.load(counts, origin="centre"), {}, truth, {"object": challenges.kind(k)})


def row(challenge: bool, k: int) -> dict[str, Any]:
    """One line of the table."""
    with warnings.catch_warnings(action="ignore"):
        case = challenge_case(k) if challenge else run_case(k)
        result = measured.reconstruct(case.pattern, **case.options, workers=1, progress=False)
    phi = metrics.phi(measured.aligned(result.object, case.truth), case.truth)
    outcome = {"phi": f"{phi:.1f}", "agreement": result.agreement}
    return {"k": k, **case.labels, **outcome, "epsilon": f"{result.epsilon:.1e}"}


def table(rows: Iterable[Mapping[str, Any]]) -> str:
    """How many runs got each verdict, by their true error, in Markdown."""
    counts = Counter((r["agreement"], bisect_left(ERRORS, float(r["phi"]))) for r in rows)
    bands = [f"{low}° to {high}°" for low, high in pairwise((0, *ERRORS, 90))]
    lines = [["Verdict", *bands], ["---"] * (len(bands) + 1)]
    for verdict in ("close", "rough", "none"):
        lines.append([f"`{verdict}`", *(str(counts[verdict, i]) for i in range(len(bands)))])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
