"""A simulated measurement with a known answer, to try things on."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from prlib.plumbing import checks
from prlib.problem import Array
from prmeasured.instrument import Instrument


class Simulation(NamedTuple):
    """`intensities` and `mask` (True = behind the beamstop) are centred, as on a detector."""

    intensities: Array
    mask: Array
    support: Array
    truth: Array


def simulate(
    shape: checks.Shape = (95, 121),
    *,
    photons: float | None = 1e8,
    beamstop: float = 2.0,
    slack: int = 1,
    seed: int = 0,
    blur: float = 0,
    gain: ArrayLike | None = None,
) -> Simulation:
    """The pattern of a faceted grain with a void and a curved phase, in 2D or 3D.

    `photons` sets the Poisson noise (None for none), `beamstop` is a radius in pixels, and the
    support is `slack` pixels wider than the grain on every side. `seed` draws the noise.
    `blur` is a width in pixels, and `gain` holds a factor for each pixel, or for each of a frame.
    """
    shape = tuple(checks.count("each side", n, 16) for n in shape)
    checks.choice("the number of axes", len(shape), (2, 3))
    checks.fits_in_memory("the simulation", shape)
    pixels = np.indices(shape) - np.reshape(shape, (-1,) + (1,) * len(shape)) // 2
    r = np.stack([axis / (0.2 * n) for axis, n in zip(pixels, shape, strict=True)])
    y, x = r[-2:]
    grain = (r.min(axis=0) > -0.8) & (r.sum(axis=0) < 0.4) & (x < 0.9) & (r.max(axis=0) < 1.05)
    void = np.hypot(x + 0.3, y + 0.2) < 0.25
    density = np.where(void, 0.4, 0.85 + 0.15 * np.cos(5 * x - 2 * y))
    truth = grain * density * np.exp(1.2j * ((x + 0.15) ** 2 - (y + 0.1) ** 2 + x * y))

    widths = (checks.number("blur", blur, 0),) * len(shape)
    instrument = Instrument(widths, None if gain is None else np.broadcast_to(gain, shape))
    intensities = instrument.recorded(np.abs(scipy.fft.fftshift(scipy.fft.fftn(truth))) ** 2)
    if photons is not None:
        expected = intensities * checks.number("photons", photons, 1) / intensities.sum()
        intensities = np.random.default_rng(checks.count("seed", seed)).poisson(expected)
    mask = np.linalg.norm(pixels, axis=0) < checks.number("beamstop", beamstop, 0)
    support = scipy.ndimage.distance_transform_edt(~grain) <= checks.count("slack", slack)
    return Simulation(np.where(mask, 0, intensities), mask, support, truth)
