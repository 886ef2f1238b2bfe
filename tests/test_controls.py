"""The controls, and the summaries that comparisons rest on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prlib import (
    ER,
    HIO,
    Polynomial,
    Schedule,
    Solver,
    Study,
    objects,
    operators,
    reconstruct,
    specimens,
)
from prlib.lab import ablations, controls, intervals, stability

ORDERS = ["random", "alternating", "quasi-random", "sorted"]


@given(st.sampled_from(ORDERS), st.integers(1, 60))
def test_an_order_keeps_the_values(order, n):
    values = np.random.default_rng(n).random(n)
    assert sorted(controls.arranged(values, order)) == sorted(values)


def test_alternating_means_highest_then_lowest():
    assert controls.arranged(np.arange(5), "alternating").tolist() == [4, 0, 3, 1, 2]


def test_the_random_order_is_the_papers_and_the_others_are_not(small):
    expected = reconstruct(small, HIO(9, nu=0.5) + ER(1), seed=0).iterate
    steps = [controls.ReorderedHIO(9, nu=0.5, order=order) + ER(1) for order in ORDERS]
    same = [np.array_equal(reconstruct(small, s, seed=0).iterate, expected) for s in steps]
    assert same == [True, False, False, False]


def test_even_values_differ_in_their_order_alone():
    block, rng = controls.EvenHIO(4, nu=0.4), np.random.default_rng(0)
    one, other = block.values(4, rng), block.values(4, rng)
    assert sorted(one) == sorted(other) == pytest.approx([0.7, 0.9, 1.1, 1.3])
    assert (one != other).any()


@pytest.mark.parametrize(
    "step", [controls.EvenHIO(9, nu=0.5), controls.Restart(9) + ER(2), controls.Restarting(0)]
)
def test_measuring_on_the_way_changes_no_control(small, step):
    runs = [reconstruct(small, step, steps=2, seed=0, record=r) for r in ("step", "iteration")]
    np.testing.assert_array_equal(runs[0].iterate, runs[1].iterate)


def test_a_trials_relaxations_replay_it(small):
    step = HIO(3) + ER(2) + HIO(6, nu=0.5)
    drawn = controls.relaxations(step.blocks, small.shape, (0, 7))
    blocks = [ER(1) if np.isnan(lam) else HIO(1, relaxation=lam) for lam in drawn]
    runs = [reconstruct(small, s, seed=(0, 7)) for s in (step, Schedule(tuple(blocks)))]
    np.testing.assert_array_equal(runs[0].iterate, runs[1].iterate)


def test_added_noise_has_its_level_and_spares_the_solution(small):
    assert reconstruct(small, controls.NoisyHIO(9, level=0.3), start=small.truth).phi[0] < 0.01
    steps = HIO(3), controls.NoisyHIO(3, level=0), controls.NoisyHIO(3, level=0.3)
    plain, silent, noisy = (reconstruct(small, s, seed=0).iterate for s in steps)
    assert np.allclose(silent, plain, atol=1e-4) and not np.allclose(noisy, plain, atol=1e-2)


def test_restarts_come_only_after_a_stall():
    problem = specimens.measured(objects.phase_object_1(32, 0.25), photons=1e7)
    solvers = Solver(problem, seed=0), Solver(problem, seed=0)
    ends = [
        (solvers[0].step(controls.Restarting(2)), solvers[1].step(HIO(130) + ER(10)))
        for _ in range(12)
    ]
    same = [one == other for one, other in ends]
    assert all(same[:3]) and not same[-1]


def study(successes):
    return Study(ER(140), 50, np.array(successes), *np.zeros((3, len(successes))))


def test_failures_cannot_flatter_the_summaries():
    lucky, steady = study([1] + [0] * 9), study([8] * 10)
    assert (lucky.median_of_all, lucky.steps_per_success) == (np.inf, 451)
    assert (steady.median_of_all, steady.steps_per_success) == (8, 8)
    assert study([0, 0]).steps_per_success == np.inf and "median" not in repr(lucky)


def test_the_bootstrap_covers_the_truth_about_as_often_as_it_says():
    rng = np.random.default_rng(0)
    draws = ([rng.geometric(p, (3, 40)) for p in (0.2, 0.1)] for _ in range(200))
    found = [intervals.bootstrap(intervals.ratio_of_sums, *tables) for tables in draws]
    assert 0.9 <= np.mean([low <= 0.5 <= high for low, _, high in found]) <= 0.99


@pytest.mark.parametrize("lam", [0.5, 1, 1.01, 1.5])
def test_what_both_projections_remove_is_multiplied_by_m(small, lam):
    delta = 1e-6 * stability.invisible(small)
    step = HIO(5, 0.7, relaxation=lam)
    run = reconstruct(small, step, start=small.truth + delta, precision="double")
    expected = (1 + 0.7 * (lam - 1)) ** 5 * delta
    assert np.linalg.norm(run.iterate - small.truth - expected) < 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize(("margin", "grows"), [(0.5, False), (2, True)])
def test_the_weakest_change_turns_unstable_where_the_derivation_says(margin, grows):
    problem = specimens.measured(objects.phase_object_2(48))
    seen, change = stability.weakest(problem)
    lam = 1 + margin * (stability.edge(seen, 0.85) - 1)
    start = problem.truth + 1e-6 * change
    run = reconstruct(problem, HIO(10, relaxation=lam), steps=60, start=start, precision="double")
    assert (run.epsilon[30:].max() > run.epsilon[:30].max()) == grows


POLYNOMIAL = Polynomial.hio(6, c_R=0.2)
PARTS = [
    ablations.PartPolynomial(6, POLYNOMIAL.c_S, POLYNOMIAL.c_A, POLYNOMIAL.c_R, keeps_m)
    for keeps_m in (True, False)
]
ABLATIONS = [ablations.PartHIO(6, nu=0.5, only=only) for only in ("m", "P_A", "β")]
ABLATIONS += [*PARTS, ablations.Erase(2), ablations.Descend(6)]


@pytest.mark.parametrize("block", ABLATIONS, ids=str)
def test_an_ablation_runs_its_equation_and_spares_the_solution(small, block):
    rng = np.random.default_rng(1)
    f = start = rng.normal(size=small.shape) + 1j * rng.normal(size=small.shape)
    rng = np.random.default_rng(0)
    for _ in range(block.n):
        f = block.update(f, *operators.projections(small), block.draw(rng))
    run = reconstruct(small, block, start=start, seed=0, precision="double")
    np.testing.assert_allclose(run.iterate, f, atol=1e-8)
    assert reconstruct(small, block, start=small.truth, measure_on="iterate").phi[0] < 0.01


@pytest.mark.parametrize("lam", [0.5, 1.02, 1.5])
def test_the_two_halves_of_lambda_add_up_to_the_whole(lam):
    plain, whole = (np.array(HIO(1).coefficients(drawn)) for drawn in (1, lam))
    m, rest = (ablations.PartHIO(1, only=only).coefficients(lam) for only in ("m", "P_A"))
    assert (m[0], rest[0]) == (pytest.approx(whole[0]), 1)
    np.testing.assert_allclose((m - plain) + (rest - plain), whole - plain, atol=1e-12)


def test_the_two_halves_of_a_polynomial_add_up_to_the_whole():
    plain = np.array([POLYNOMIAL.c_S, POLYNOMIAL.c_A])
    whole, m, rest = (p.draw(np.random.default_rng(0)) - plain for p in (POLYNOMIAL, *PARTS))
    np.testing.assert_allclose(m + rest, whole, atol=1e-12)
    assert rest.sum() == pytest.approx(0) and np.count_nonzero(m) == 1


def test_erasing_and_then_descending_is_er(small):
    steps = [HIO(9) + ablations.Erase(1) + last for last in (ER(5), ablations.Descend(5))]
    er, parts = (reconstruct(small, s, seed=0, precision="double").iterate for s in steps)
    np.testing.assert_allclose(parts, er, atol=1e-10)
