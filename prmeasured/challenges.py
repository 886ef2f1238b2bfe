"""Simulated measurements that come with no support, to try `prmeasured` on.

Case k is of kind `KINDS[k % 10]`. The support finder was designed on cases from 100 on, and
cases 0 to 39 judge it. Those from 20 on are strained twice as much.

The cases of `flawed` are harder, since a flawed detector records them. They were fixed before the
finder was designed. Cases 40 to 79 judge it, since 0 to 39 were seen before it was final.
"""

from typing import Any

import numpy as np
import scipy

from prlib.plumbing import checks
from prlib.problem import Array
from prmeasured.simulation import Simulation

KINDS = (
    "strong curvature",
    "domains",
    "dislocation",
    "holes",
    "islands",
    "faint parts",
    "off the grid",
    "3D, strong curvature",
    "3D, dislocation",
    "3D, domains, off the grid",
)
JUDGED, DOUBLED = range(40), range(20, 40)
FLAWED_KINDS = ("stencil", "strained grain", "faint parts", "texture")
JUDGED_FLAWED = range(40, 80)


def kind(k: int) -> str:
    return KINDS[checks.count("k", k) % len(KINDS)]


def challenge(
    k: int, *, photons: float | None = None, beamstop: float = 0, side: int | None = None
) -> Simulation:
    """Case k, by default with 10⁸ to 10⁹ photons on 128² pixels or 40³ voxels."""
    random, name = np.random.RandomState([5, k]), kind(k)
    usual = 10 ** random.uniform(8, 9)
    ndim = 3 if "3D" in name else 2
    side = side or (40 if ndim == 3 else 128)
    # Drawn on a finer grid and seen up to the detector's edge, a facet falls between pixels.
    fine = 3 if "off the grid" in name else 1
    axis = (np.arange(side * fine) - side * fine // 2) / (0.2 * side * fine)
    r = np.stack(np.meshgrid(*[axis] * ndim, indexing="ij"))
    f = _drawn(name, r, random, strain=2 if k in DOUBLED else 1)
    if fine > 1:
        seen = np.ix_(*[np.rint(np.fft.fftfreq(side) * side).astype(int)] * ndim)
        f = scipy.fft.ifftn(scipy.fft.fftn(f)[seen]) / fine**ndim
    power = np.abs(scipy.fft.fftshift(scipy.fft.fftn(f))) ** 2
    counts = random.poisson(power * (photons or usual) / power.sum())
    mask = np.linalg.norm(np.indices(f.shape) - side // 2, axis=0) < beamstop
    return Simulation(np.where(mask, 0, counts), mask, np.abs(f) > 0.2 * (fine > 1), f)


def flawed_kind(k: int) -> str:
    return FLAWED_KINDS[checks.count("k", k) % len(FLAWED_KINDS)]


def flawed(k: int, side: int = 96) -> Simulation:
    """Case k, with 10⁷ to 10⁹ photons, blur, uneven gain, dead pixels and a gap between modules."""
    random, name = np.random.RandomState([7, k]), flawed_kind(k)
    r = (np.indices((side, side)) - side // 2) / (0.2 * side)
    if name == "stencil":
        f = _stencil(r, random)
    elif name == "texture":  # real in every other case
        texture = scipy.ndimage.gaussian_filter(random.normal(size=r[0].shape), side / 64)
        f = _drawn(name, r, random, strain=0.5) * np.exp(0.7 * texture / texture.std())
        f = np.abs(f) if k // len(FLAWED_KINDS) % 2 else f
    else:
        features = KINDS[:3] if name == "strained grain" else [name]
        f = _drawn(str(random.choice(features)), r, random, strain=1)
    power = np.abs(scipy.fft.fftshift(scipy.fft.fftn(f))) ** 2
    power = scipy.ndimage.gaussian_filter(power, random.uniform(0.2, 0.6), mode="wrap")
    power *= np.exp(random.uniform(0.02, 0.15) * random.normal(size=f.shape))
    counts = random.poisson(power * 10 ** random.uniform(7, 9) / power.sum())
    mask = random.rand(side, side) < 0.003
    mask[:, random.randint(side // 8, side // 3) + np.arange(2)] = True
    if name == "stencil":
        mask |= np.hypot(*r) * 0.2 * side < random.uniform(2, 5)
    return Simulation(np.where(mask, 0, counts), mask, f != 0, f)


judge, JUDGES = flawed, JUDGED_FLAWED  # their released names


def _stencil(r: Array, random: Any) -> Array:
    """Slots and round holes in a foil, with edges that fall between pixels."""
    pixel, f = r[1, 0, 1] - r[1, 0, 0], np.zeros(r[0].shape)
    for _ in range(random.randint(6, 12)):
        y, x = random.uniform(-0.75, 0.75, 2)
        z = (r[1] - x + 1j * (r[0] - y)) * np.exp(1j * random.uniform(0, np.pi))
        length, width = random.choice([0, 0.15, 0.3]), random.uniform(0.06, 0.13)
        outside = np.abs(z - z.real.clip(-length, length)) - width
        f = np.maximum(f, np.clip(0.5 - outside / pixel, 0, 1))
    return f


def _drawn(name: str, r: Array, random: Any, strain: float) -> Array:
    """A faceted grain of radius about 1, with the named feature on a strained phase."""
    ndim = len(r)

    def squared(reach: float) -> Array:
        """The squared distance from a random point."""
        return np.sum((r.T - random.uniform(-reach, reach, ndim)).T ** 2, axis=0)

    inside = np.linalg.norm(r, axis=0) < 1.1
    for normal in random.normal(size=(3 * ndim, ndim)):
        inside &= np.tensordot(normal / np.linalg.norm(normal), r, 1) < random.uniform(0.55, 0.95)
    depth = random.uniform(7, 12) if "curvature" in name else random.uniform(2, 5)
    weights = random.uniform(0.5, 1, ndim) * depth * strain * (0.6 if ndim == 3 else 1)
    phase = np.tensordot(weights, r**2, 1) + random.normal(0, 1) * r[0] ** 2 * r[1]
    density = 1 + 0.15 * np.cos(np.tensordot(random.normal(0, 4, ndim), r, 1))
    if "domains" in name:
        nearest = np.argmin([squared(0.7) for _ in range(5)], axis=0)
        phase += random.uniform(0, 2 * np.pi, 5)[nearest]
    if "dislocation" in name:
        y, x = random.uniform(-0.3, 0.3, 2)
        phase += np.arctan2(r[-2] - y, r[-1] - x)
    if name == "holes":
        for _ in range(4):
            inside &= squared(0.55) > random.uniform(0.1, 0.25) ** 2
    if name == "islands":
        inside = np.any([squared(0.85) < random.uniform(0.15, 0.35) ** 2 for _ in range(5)], axis=0)
    if name == "faint parts":
        density *= np.where(squared(0.4) < 0.5**2, 1, random.uniform(0.06, 0.15))
    return inside * density * np.exp(1j * phase)
