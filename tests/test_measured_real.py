"""Three public data sets, with another seed than the docs show."""

from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage

from prlib import measured

DATA = Path(__file__).parents[2] / "shared" / "data"
LOGO, CRYSTAL = DATA / "esrf-logo", DATA / "aps-bragg" / "frames"
RING = DATA / "hawk-ring" / "ring.h5"


@pytest.mark.skipif(not LOGO.exists(), reason="the ESRF logo's pattern is not here")
def test_the_logo():
    pattern = measured.load(
        LOGO / "intensity.edf", support=LOGO / "support.edf", mask=LOGO / "missing.npz"
    )
    result = measured.reconstruct(pattern, seed=1)
    assert result.epsilon <= 0.0075
    assert result.agreement == "close"
    # The logo has a nearly constant phase. The speckle of a failed run would cancel in the sum.
    assert abs(result.object.sum()) > 0.8 * np.abs(result.object).sum()


@pytest.mark.skipif(not CRYSTAL.exists(), reason="the APS rocking scan is not here")
def test_the_crystal():
    pattern = measured.load(CRYSTAL, crop=64)
    assert pattern.settings["peak"] == (32, 126, 127)
    result = measured.reconstruct(pattern, seed=1, trials=2)
    assert result.epsilon <= 0.02
    assert 1500 <= result.support.sum() <= 5000
    assert scipy.ndimage.label(result.support)[1] == 1


@pytest.mark.skipif(not RING.exists(), reason="Hawk's ring is not here")
@pytest.mark.parametrize("constraint", [None, "positive"])
def test_the_ring_is_one_ring(constraint):
    result = measured.reconstruct(measured.load(RING), constraint=constraint, seed=1, trials=2)
    bright = np.abs(result.object) > 0.3 * np.abs(result.object).max()
    assert 230 <= bright.sum() <= 400
    assert scipy.ndimage.label(bright)[1] == 1
    assert scipy.ndimage.label(~bright)[1] == 2  # the outside, and one hole
