"""The first steps: saturation, the dark, the sum, binning, and finding the centre to crop about."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measuring import DATA, FRAME, SCAN, block, changed, holds, intensities, logo, marked, refusal

import prmeasured
from prlib import metrics, objects

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DARK = np.random.default_rng(1).integers(500, 700, FRAME.shape)
Y, X = np.indices(FRAME.shape) - np.reshape((24, 28), (2, 1, 1))


def test_saturation_is_judged_before_the_dark_is_subtracted():
    pattern = prmeasured.load(FRAME + 600, dark=600, saturation=FRAME[24, 27] + 600)
    assert holds(pattern, FRAME, FRAME[24, 27] <= FRAME)
    assert all(step in repr(pattern) for step in ("a level of 600", "are saturated"))


@pytest.mark.parametrize("dark", [DARK, np.stack([DARK - 3, DARK, DARK + 3])])
def test_a_dark_of_one_frame_or_several(dark):
    values = (FRAME + DARK - 1).astype("u2")  # so that -1 results, which is then no gap
    assert holds(prmeasured.load(values, dark=dark.astype("u2")), np.maximum(FRAME - 1, 0))
    assert holds(prmeasured.load(FRAME + DARK, dark=dark, crop=(8, 12)), FRAME[20:28, 22:34])


def test_a_dark_serves_every_frame_or_has_one_for_each():
    for dark in (DARK[:24, :28], DARK[:24, :28] + np.arange(20)[:, None, None]):
        assert holds(prmeasured.load(SCAN + dark, dark=dark), SCAN)


def test_a_gap_in_the_dark_is_a_gap_in_the_pattern():
    assert holds(prmeasured.load(FRAME + DARK, dark=changed(DARK, X == 9, -1)), FRAME, X == 9)


def test_amplitudes_are_corrected_and_added_as_intensities():
    exposures = np.sqrt([FRAME + 100] * 3) * 1e200
    pattern = prmeasured.load(exposures, amplitudes=True, dark=1e201, sum=True)
    assert np.allclose(np.fft.fftshift(pattern.amplitudes / 1e200) ** 2, 3 * FRAME)


def test_a_sum_lacks_what_any_exposure_lacks_but_passes_over_a_lost_one():
    exposures = np.stack([FRAME * np.nan, FRAME, changed(FRAME, X == 9, -1), FRAME])
    assert holds(prmeasured.load(exposures, sum=True), 3 * FRAME, X == 9)
    assert holds(prmeasured.load(exposures, sum=True, crop=8), 3 * FRAME[20:28, 24:32])


@given(
    shape=st.tuples(st.integers(60, 75), st.integers(60, 75)),
    N=st.integers(2, 4),
    centred=st.booleans(),
    crop=st.sampled_from([None, 9, 12]),
)
def test_binning_keeps_the_counts_and_the_origin(shape, N, centred, crop):
    values = intensities(np.abs(block(shape)))
    pattern = prmeasured.load(values if centred else np.fft.ifftshift(values), bin=N, crop=crop)
    binned = np.fft.fftshift(pattern.amplitudes**2)
    assert binned.shape == tuple(crop or n // N for n in shape)
    assert not pattern.missing.any()
    assert binned.sum() == pytest.approx(values.sum(), rel=0.1 if crop else 0.01)
    # A real object's pattern is symmetric about the origin, and about no other point.
    middle = binned[tuple(slice(n // 2 - 3, n // 2 + 4) for n in binned.shape)]
    assert np.allclose(middle, np.flip(middle))


def test_a_bin_with_an_unmeasured_pixel_is_unmeasured():
    pattern = prmeasured.load(changed(FRAME, (Y == 7) & (X == -5), -1), bin=3)
    assert np.argwhere(pattern.missing).tolist() == [[2, 18 - 2]]
    assert pattern.amplitudes[0, 0] ** 2 == pytest.approx(FRAME[23:26, 27:30].sum())


def test_one_number_bins_the_pixels_of_a_scan_and_not_its_frames():
    assert prmeasured.load(SCAN, bin=2).amplitudes.shape == (20, 12, 14)
    assert prmeasured.load(SCAN, bin=(2, 1, 3), crop=(8, 99, 6)).amplitudes.shape == (8, 24, 6)


@pytest.mark.parametrize("N", [2, 3])
def test_the_object_survives_binning(N):
    small = prmeasured.simulate((32, 32)).truth
    truth = np.pad(small, 80)
    pattern = prmeasured.load(intensities(truth), support=truth != 0, bin=N)
    expected = np.pad(small, (192 // N - 32) // 2)
    assert np.array_equal(pattern.support, expected != 0)
    result = prmeasured.reconstruct(pattern, steps=3, trials=3, workers=1)
    assert metrics.phi(result.object, expected) < 8  # not aligned, so a ramp would show


def test_binning_that_blurs_the_fringes_gets_a_warning():
    with pytest.warns(UserWarning, match="smaller --bin"):
        prmeasured.load(FRAME, support=block(FRAME.shape) != 0, bin=2)


HIDING = {
    "a beamstop": np.hypot(Y, X) < 3,
    "a wide one": np.hypot(Y, X) < 7,
    "one off centre": np.hypot(Y - 1, X + 2) < 5,
    "one on an arm": (np.hypot(Y, X) < 4) | ((abs(X) < 2) & (Y > 0)),
    "a gap over the peak": abs(X - 1) < 3,
    "a gap beside it": (X > 0) & (X < 5),
    "a gap nearby": (X > 2) & (X < 9),
    "a dead pixel": (X == 0) & (Y == 0),
    "a dead neighbour": (X == 1) & (Y == 0),
}


@pytest.mark.parametrize("name", HIDING)
@pytest.mark.parametrize("before", [(0, 0), (30, 2), (3, 8)])
def test_the_centre_is_found_whatever_hides_it(name, before):
    values = np.pad(np.where(HIDING[name], -1, FRAME), [(n, 0) for n in before])
    assert prmeasured.load(values, crop=32).settings["peak"] == (24 + before[0], 28 + before[1])
    if before == (0, 0):
        assert prmeasured.load(np.fft.ifftshift(values), crop=32).settings["peak"] == (0, 0)


@pytest.mark.parametrize("values", [FRAME, SCAN])
def test_the_centre_of_a_saturated_plateau(values):
    moved = np.pad(values, [(5, 0)] * values.ndim)
    expected = tuple(n // 2 + 5 for n in values.shape)
    assert prmeasured.load(np.minimum(moved, 4000), crop=16).settings["peak"] == expected
    assert prmeasured.load(moved, saturation=4000, crop=16).settings["peak"] == expected


@pytest.mark.skipif(not (DATA / "esrf-logo").exists(), reason="the ESRF logo's pattern is not here")
def test_the_centre_of_the_logo_behind_its_beamstop():
    values = np.fft.fftshift(np.where(logo().missing, np.nan, logo().amplitudes ** 2))
    assert prmeasured.load(values[190:, 7:], crop=64).settings["peak"] == (66, 249)


def test_a_peak_near_the_corner_does_not_wrap_round():
    values = np.pad(FRAME[14:, 18:], [(0, 150)] * 2)
    values[:, -5:] = 7
    assert holds(prmeasured.load(values, crop=(48, 56)), FRAME, (Y < -10) | (X < -10))


def test_a_centre_that_cannot_be_told_is_asked_for():
    assert "on the edge" in refusal(FRAME[25:], crop=16)
    assert "--peak Z,Y,X" in refusal(SCAN[:10], crop=16)
    speckle = intensities(objects.phase_object_2(128))
    speckle[:, 60:70] = np.nan
    assert "--peak Y,X" in refusal(speckle, crop=32)
    assert prmeasured.load(speckle, crop=32, peak=(64, 64)).missing.sum() == 320


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"crop": (8, 8, 8)}, "--crop has 3 numbers"),
        ({"crop": (8, 0)}, "crop must be"),
        ({"bin": 0}, "bin must be"),
        ({"bin": 20}, "smaller --bin"),
        ({"bin": 4, "support": marked(FRAME.shape, np.s_[:20, :9])}, "smaller --bin"),
        ({"dark": DARK.T}, "dark has shape"),
        ({"dark": "absent.npy"}, "no such file"),
        ({"dark": "nan"}, "dark must be"),
        ({"dark": 20_000}, "too far"),
        ({"saturation": 0}, "no signal"),
        ({"saturation": "high"}, "saturation must be"),
        ({"sum": "no"}, "sum must be"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        prmeasured.load(FRAME, **options)
