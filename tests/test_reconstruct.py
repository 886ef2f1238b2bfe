"""The public interface: objects, schedules, single runs, and what they do with odd input."""

import numpy as np
import pytest

import prlib
from prlib import (
    ER,
    HIO,
    RRR,
    Adaptive,
    Problem,
    Rule,
    Solver,
    UniquenessWarning,
    metrics,
    objects,
    reconstruct,
)
from prlib.specimens import crystal, measured

STEP = HIO(20, nu=0.5) + ER(5)


@pytest.mark.parametrize(
    ("make", "pixels", "sigma"),
    [
        (objects.phase_object_1, 7750, 8.456),
        (objects.phase_object_2, 7750, 8.456),
        (objects.real_object, 12945, 5.063),
    ],
)
def test_objects_have_the_papers_oversampling(make, pixels, sigma):
    problem = Problem.from_object(make())
    assert (problem.support.sum(), round(problem.oversampling, 3)) == (pixels, sigma)
    assert make(75).shape == (75, 75)


def test_schedules_join_repeat_and_print():
    step = 2 * (HIO(50, nu=0.5) + ER(20))
    assert step == (HIO(50, nu=0.5) + ER(20)) * 2
    assert step.iterations == prlib.RECOMMENDED.iterations == 140
    assert str(step) == "2×(HIO+O_R 50 [β=0.85, ν=0.5] + ER 20)"


@pytest.mark.parametrize(
    "step", [STEP, Adaptive(), prlib.RECOMMENDED, STEP + prlib.Polish(7)], ids=str
)
def test_recording_every_iteration_follows_the_same_path(small, step):
    coarse = reconstruct(small, step, steps=3, seed=1)
    fine = reconstruct(small, step, steps=3, seed=1, record="iteration")
    np.testing.assert_array_equal(fine.iterate, coarse.iterate)
    np.testing.assert_array_equal(fine.phi[step.iterations - 1 :: step.iterations], coarse.phi)


def test_the_default_schedule_solves_in_2d_and_3d(small):
    for problem in (small, Problem.from_object(crystal(1, 16))):
        assert reconstruct(problem, steps=15, seed=0).phi[-1] < 0.05


def test_adaptive_keeps_its_best_estimate_without_seeing_the_truth():
    noisy = measured(objects.phase_object_2(48), photons=1e4)
    run = reconstruct(noisy, Adaptive(), steps=12, seed=0)
    assert np.all(np.diff(run.epsilon) <= 0) and np.any(np.diff(run.epsilon) == 0)
    assert metrics.epsilon(run.estimate, noisy) == pytest.approx(run.epsilon[-1], rel=1e-4)
    blind = reconstruct(Problem(noisy.amplitudes, noisy.support), Adaptive(), steps=12, seed=0)
    np.testing.assert_array_equal(blind.estimate, run.estimate)


def test_adaptive_searches_on_from_before_its_polish(small):
    searched = reconstruct(small, HIO(125, nu=0.5) + ER(5), steps=2, seed=0, precision="double")
    polish = prlib.adaptive.POLISH
    expected = reconstruct(small, polish, start=searched.iterate, precision="double").iterate
    run = reconstruct(small, Adaptive(), steps=2, seed=0, precision="double")
    np.testing.assert_allclose(run.iterate, expected, atol=1e-9)


def test_a_new_support_makes_adaptive_forget_its_best(small):
    solver = Solver(small, seed=0)
    best = [solver.step(Adaptive()) for _ in range(10)][-1]
    solver.set_support(small.support & np.roll(small.support, 3, 0))
    assert solver.step(Adaptive()).epsilon > 100 * best.epsilon


def test_inputs_stay_unchanged_and_their_layout_does_not_matter(small):
    A, S = np.round(small.amplitudes * 100), small.support
    expected = reconstruct(Problem(A, S), STEP, seed=0).estimate
    for odd in (A.astype(">f4"), np.asfortranarray(A), A.astype("u2"), A.tolist()):
        before = np.array(odd)
        run = reconstruct(Problem(odd, S.astype("i1")), STEP, seed=0)
        np.testing.assert_array_equal(run.estimate, expected)
        np.testing.assert_array_equal(odd, before)
    assert reconstruct(Problem(A[None], S), STEP, seed=0).estimate.shape == (1, 32, 32)


@pytest.mark.parametrize("scale", [1e-40, 1e-12, 1e12, 1e40])
def test_scale_changes_nothing_but_scale(small, scale):
    run = reconstruct(Problem(small.amplitudes * scale, small.support), HIO(4), seed=0)
    expected = reconstruct(small, HIO(4), seed=0).estimate
    np.testing.assert_allclose(run.estimate.astype(complex) / scale, expected, atol=1e-3)


def test_zeros_give_no_nan(small):
    A = np.where(small.amplitudes < 1, 0, small.amplitudes)
    run = reconstruct(Problem(A, small.support), STEP, start=np.zeros(A.shape))
    assert np.isfinite(run.estimate).all() and run.estimate.any() and run.phi is None


@pytest.mark.parametrize(
    ("dtype", "gap"), [("f4", np.nan), ("i4", -1), ("i2", -2), ("u4", 2**32 - 1)]
)
def test_gaps_count_as_unmeasured(small, dtype, gap):
    A = small.amplitudes.astype(dtype)
    A[3, 4] = gap
    assert np.argwhere(Problem(A, small.support).missing).tolist() == [[3, 4]]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: Problem(p.amplitudes, p.support[1:]), "shape"),
        (lambda p: Problem(p.amplitudes, 0 * p.support), "empty"),
        (lambda p: Problem(0 * p.amplitudes, p.support), "no signal"),
        (lambda p: Problem(p.amplitudes, p.support, p.amplitudes > 0.1), "~mask"),
        (lambda p: Problem(p.amplitudes + 0j, p.support), "complex"),
        (lambda p: Problem(np.broadcast_to(1.0, (10**4,) * 3), p.support), "--crop"),
        (lambda p: HIO(10, nu=-0.1), "nu"),
        (lambda p: HIO(10, beta=np.nan), "beta"),
        (lambda p: ER(-1), "whole number"),
        (lambda p: RRR(2.5), "whole number"),
        (lambda p: -1 * STEP, "repeats"),
        (lambda p: Adaptive() + ER(1), "cannot be joined"),
        (lambda p: prlib.RECOMMENDED * 2, "cannot be joined"),
        (lambda p: prlib.Polish(5, momentum=1), "momentum"),
        (lambda p: prlib.Polish(5, momentum=0), "stride"),
        (lambda p: reconstruct(p, keep="first"), "keep"),
        (lambda p: reconstruct(p, steps=0), "steps"),
        (lambda p: reconstruct(p, ER(0)), "an iteration"),
        (lambda p: reconstruct(p, precision="half"), "precision"),
        (lambda p: reconstruct(p, start=np.zeros((3, 3))), "shape"),
        (lambda p: reconstruct(p.amplitudes), "expected a Problem"),
        (lambda p: reconstruct(p, Rule(1, lambda f, P_S, P_A: None)), "must return"),
    ],
)
def test_refusals_name_the_cause(small, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(small)


@pytest.mark.parametrize(
    ("f", "why"),
    [
        (np.array([1.0, 2, 0, 3, 0, 0, 0, 0, 0]), "1D"),
        (np.tril(np.ones((8, 8)), 2), "below 2"),
        (np.pad(np.arange(1.0, 7).reshape(2, 3), 4), "inversion"),
    ],
)
def test_ambiguous_problems_run_with_a_warning(f, why):
    with pytest.warns(UniquenessWarning, match=why):
        problem = Problem.from_object(f)
    assert np.isfinite(reconstruct(problem, STEP, seed=0).epsilon[0])
