"""The flat field: the gain of each of the detector's pixels."""

import h5py
import numpy as np
import pytest
import tifffile
from measuring import FRAME, SCAN, changed, holds, marked, refusal
from scipy.io import savemat
from test_measured_formats import IMAGES, written

import prmeasured
from prmeasured.pixels import Why, tally


def uneven(shape):
    gain = np.exp(0.16 * np.random.default_rng(1).normal(size=shape))
    return gain / np.median(gain)


GAIN, SCAN_GAIN = uneven(FRAME.shape), uneven(SCAN.shape[1:])


@pytest.mark.parametrize("flat", [GAIN, 16_000 * GAIN, np.stack([GAIN - 0.1, GAIN + 0.1])])
def test_counts_stay_counts_whatever_the_scale_of_the_flat(flat):
    assert holds(prmeasured.load(FRAME * GAIN + 50, dark=50, flat=flat), FRAME)
    assert holds(prmeasured.load(FRAME * GAIN, flat=flat, crop=(8, 12)), FRAME[20:28, 22:34])
    assert holds(prmeasured.load(np.sqrt(FRAME * GAIN), flat=flat, amplitudes=True), FRAME)


@pytest.mark.parametrize("options", [{}, {"crop": 12}, {"bin": 2}])
def test_one_flat_serves_a_whole_scan(options):
    pattern = prmeasured.load(SCAN * SCAN_GAIN, flat=SCAN_GAIN, **options)
    assert np.allclose(pattern.amplitudes, prmeasured.load(SCAN, **options).amplitudes)
    assert (pattern.frames_axis, pattern.settings["flat"]) == (0, "the flat array")


def test_the_axis_of_the_frames(tmp_path):
    savemat(tmp_path / "a.mat", {"data": np.moveaxis(SCAN * SCAN_GAIN, 0, -1)})
    pattern = prmeasured.load(tmp_path / "a.mat", flat=SCAN_GAIN)
    assert holds(pattern, np.moveaxis(SCAN, 0, -1))
    assert pattern.frames_axis == 2
    summed = prmeasured.load(np.stack([FRAME * GAIN] * 3), flat=GAIN, sum=True)
    assert holds(summed, 3 * FRAME)
    assert summed.frames_axis is None


@pytest.mark.parametrize("value", [0, 0.01, -1, np.nan, np.inf])
def test_a_dead_pixel_is_unmeasured(value):
    pattern = prmeasured.load(FRAME, flat=changed(np.ones(FRAME.shape), (20, 30), value))
    assert holds(pattern, FRAME, marked(FRAME.shape, (20, 30)))
    assert tally(pattern.why) == {Why.DEAD: 1}


def test_saturation_is_judged_before_the_division():
    pattern = prmeasured.load(np.minimum(FRAME * GAIN, 9000), flat=GAIN, saturation=9000)
    assert holds(pattern, FRAME, FRAME * GAIN >= 9000)


def test_a_flat_is_found_by_its_name_or_like_the_data(tmp_path):
    np.savez(tmp_path / "a.npz", data=FRAME * GAIN, flat=GAIN, dark=0 * GAIN)
    tifffile.imwrite(tmp_path / "b.tif", GAIN)
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file.update({"e/data": GAIN, "e/pixel_mask": np.zeros(GAIN.shape, int)})
    for name in ("a.npz", "b.tif", "c.h5"):
        pattern = prmeasured.load(tmp_path / "a.npz", flat=tmp_path / name)
        assert holds(pattern, FRAME)
        assert (tmp_path / name).resolve() in pattern.files
    assert "the pattern itself" in refusal(tmp_path / "b.tif", flat=tmp_path / "b.tif")


@pytest.mark.parametrize(
    ("flat", "cause"),
    [
        (GAIN.T, "flat field has shape (56, 48)"),
        (2.0, "flat field has shape ()"),
        (0 * GAIN, "no usable pixel"),
        (np.nan * GAIN, "no usable pixel"),
        (-GAIN, "no usable pixel"),
        (1j * GAIN, "complex"),
    ],
)
def test_an_unusable_flat_is_refused(flat, cause):
    assert cause in refusal(FRAME, flat=flat)


@pytest.mark.parametrize("name", IMAGES)
def test_a_flat_in_every_format(tmp_path, name):
    flat = np.rint(10_000 * GAIN).astype("i4")
    pattern = prmeasured.load(FRAME * flat / np.median(flat), flat=written(tmp_path, name, flat))
    assert holds(pattern, FRAME)
