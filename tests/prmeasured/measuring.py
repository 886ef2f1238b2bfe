"""What the tests of measured data share."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import prmeasured

DATA = Path(__file__).parents[3] / "shared" / "data"


def block(shape):
    """A faceted object with an uneven density and a curved phase."""
    axes = [(i - n // 2) / n for i, n in zip(np.indices(shape), shape, strict=True)]
    inside = np.all(np.abs(axes) < 0.15, axis=0) & (axes[-2] + 2 * axes[-1] < 0.15)
    return inside * (1 + axes[0]) * np.exp(15j * axes[-1] ** 2)


def intensities(f, peak=30_000):
    power = np.fft.fftshift(np.abs(np.fft.fftn(f)) ** 2)
    return power * (peak / power.max())


FRAME = np.random.default_rng(0).poisson(intensities(block((48, 56))))
SCAN = np.random.default_rng(0).poisson(intensities(block((20, 24, 28))))


def changed(array, where, value):
    array = array.copy()
    array[where] = value
    return array


def marked(shape, where):
    return changed(np.zeros(shape, bool), where, True)


def holds(pattern, expected, missing=False):
    """Whether the pattern has these centred intensities, and just these unmeasured pixels."""
    found, unmeasured = map(np.fft.fftshift, (pattern.amplitudes**2, pattern.missing))
    assert found.shape == expected.shape
    assert np.array_equal(unmeasured, np.broadcast_to(missing, expected.shape))
    return np.allclose(found, np.where(unmeasured, 0, expected))


def refusal(data, **options):
    with pytest.raises(ValueError) as caught:
        prmeasured.load(data, **options)
    message = str(caught.value)
    assert "\n" not in message
    assert "; " in message  # the cause, and then the remedy
    return message


@cache
def logo():
    return prmeasured.load(DATA / "esrf-logo/intensity.edf", mask=DATA / "esrf-logo/missing.npz")


@cache
def crystal(flat=None):
    return prmeasured.load(DATA / "aps-bragg/frames", crop=64, flat=flat)
