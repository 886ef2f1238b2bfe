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
FACTORS = "entry/instrument/detector/detectorSpecific/flatfield"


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


def eiger(path, counts, applied, field="flatfield_correction_applied"):
    with h5py.File(path.with_name("frames.h5"), "w") as file:
        file["entry/data/data"] = counts[None]
    with h5py.File(path, "w") as file:
        file["entry/data/data_000001"] = h5py.ExternalLink("frames.h5", "/entry/data/data")
        file[f"entry/instrument/detector/{field}"] = applied
        file[FACTORS] = changed(1 / GAIN, (3, 4), 0)
    return path


def test_an_eigers_flat_field_holds_factors(tmp_path):
    master = eiger(tmp_path / "master.h5", FRAME * GAIN, 0)
    for flat in (master, f"{master}::{FACTORS}"):
        pattern = prmeasured.load(master, flat=flat)
        dead = marked(FRAME.shape, (3, 4))
        assert holds(pattern, FRAME * np.median(GAIN[~dead]), dead)
        assert "multiplied by" in repr(pattern)


def test_the_pattern_is_never_its_own_flat_or_dark(tmp_path):
    master = eiger(tmp_path / "master.h5", FRAME, 0)
    for role in ("flat", "dark"):
        for image in (f"{master}::entry/data", tmp_path / "frames.h5", FRAME * 1.0):
            assert "the pattern itself" in refusal(master, **{role: image})


@pytest.mark.parametrize("field", ["flatfield_correction_applied", "flatfield_applied"])
@pytest.mark.parametrize("word", [1, True, "true"])
def test_a_correction_that_the_file_declares_is_not_repeated(tmp_path, field, word):
    master = eiger(tmp_path / "master.h5", FRAME, word, field)
    with pytest.warns(UserWarning, match="already applied; it is not applied again"):
        assert holds(prmeasured.load(master, flat=master), FRAME)
    with pytest.warns(UserWarning, match="already applied; the flat array is applied on top"):
        assert holds(prmeasured.load(master, flat=GAIN), FRAME / GAIN)


def whole(image):
    """On a larger detector, from pixel (5, 40) on."""
    return np.pad(image, [(0, 0)] * (image.ndim - 2) + [(5, 9), (40, 0)], constant_values=7)


@pytest.mark.parametrize(("counts", "gain"), [(FRAME, GAIN), (SCAN, SCAN_GAIN)])
def test_a_flat_a_dark_and_a_mask_may_cover_more_of_the_detector(counts, gain):
    dark, bad = 30 * gain[::-1], marked(gain.shape, np.s_[2:4, 7])
    own = {"flat": gain, "dark": np.stack([dark - 1, dark + 1]), "mask": bad * 1}
    larger = {name: whole(image) for name, image in own.items()}
    values = counts * gain + dark
    assert holds(prmeasured.load(values, **larger, roi=(5, 40)), counts, bad)
    for name, image in larger.items():
        assert "--roi ROW,COLUMN" in refusal(values, **{name: image})
        pattern = prmeasured.load(values, **own | {name: image}, roi=(5, 40), crop=12)
        assert np.array_equal(
            pattern.amplitudes, prmeasured.load(values, **own, crop=12).amplitudes
        )
        assert pattern.settings["roi"] == (5, 40)


@pytest.mark.parametrize(
    ("flat", "roi", "cause"),
    [
        (whole(GAIN), (5, 41), "reach beyond"),
        (whole(GAIN), (5,), "a row and a column"),
        (GAIN, (5, 40), "leave out --roi"),
        (None, (5, 40), "leave out --roi"),
    ],
)
def test_a_region_that_does_not_fit_is_refused(flat, roi, cause):
    assert cause in refusal(FRAME, flat=flat, roi=roi)
