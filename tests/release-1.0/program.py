"""A user's program from the time of prlib 1.0, at commit dc98a2c. Never edit it.

Run by that commit in an empty folder, it wrote `made/`.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import prlib
import prlib.checks
import prlib.fingerprint
import prlib.parallel
import prlib.store
from prlib import (
    ER,
    HIO,
    RAAR,
    RRR,
    DifferenceMap,
    Polynomial,
    Problem,
    Rule,
    measured,
    metrics,
    objects,
    plots,
    specimens,
)
from prlib.adaptive import Adaptive
from prlib.cli import main
from prlib.lab import claims, paper
from prlib.lab.bench import Bench, final_phi, print_grid, print_studies, print_table, solved
from prlib.lab.candidates import CANDIDATES
from prlib.lab.diagrams import FOURIER, PLAIN, RANDOM, flow
from prlib.lab.verdicts import write_csv
from prlib.measured import saving
from prlib.operators import Q, projections
from prlib.recommended import RECOMMENDED

# One reconstruction
f = objects.phase_object_1(size=32, strength=0.5)
problem = Problem.from_object(f)
step = 2 * (HIO(50, beta=0.85, nu=0.5) + ER(20))
run = prlib.reconstruct(problem, step, steps=10, seed=0, start=None, record="step", norm=2)
assert run.phi[-1] < 0.05 and run.estimate.shape == run.iterate.shape == problem.shape
assert len(run.epsilon) == len(run.chi) == len(run.delta) == 10 and problem.oversampling > 2
for default in (None, RECOMMENDED, prlib.RECOMMENDED):
    assert metrics.phi(prlib.reconstruct(problem, default, steps=10, seed=0).estimate, f) < 0.05
solver = prlib.Solver(problem, seed=0)
solver.set_support(problem.support)
assert any(solver.step(step).epsilon < 1e-9 for _ in range(20))
P_S, P_A = projections(problem)
assert np.allclose(P_S(Q(P_A, 1.3)(f)), f)
assert np.allclose(HIO(1).update(f, P_S, P_A, HIO(1).draw(np.random.default_rng(0))), f)


# Trials: every kind of block, problem and option that a store tells apart
def noisy_er(f, P_S, P_A, rng):
    return P_S(f + rng.uniform(0.5, 1.5) * (P_A(f) - f))


steps = [
    step,
    HIO(9, 0.7, relaxation=1.02) + RRR(5, beta=0.5) + RAAR(5, beta=0.9),
    DifferenceMap(5) + DifferenceMap(5, 0.7, lambda_A=1.2, lambda_S=1.2),
    Polynomial.hio(5, 0.85, c_R=0.2),
    Adaptive(),
    *list(CANDIDATES.values())[:2],
]
real = objects.real_object(32)
exact = Problem.from_object(real)
cases = [(problem, each, {}) for each in steps] + [
    (problem, step, {"seed": 3, "threshold": 1, "align": True, "precision": "double"}),
    (Problem(exact.amplitudes, exact.support, np.eye(32) > 0, real, constraint="real"), step, {}),
    (specimens.measured(objects.phase_object_2(32), photons=1e7, margin=1), step, {}),
    (specimens.measured(specimens.design_object(1, size=64)), ER(3), {}),
    (specimens.measured(specimens.held_out_object(1)), ER(3), {}),
    (specimens.measured(specimens.vignetted(0.1, 48)), ER(3), {}),
    (specimens.measured(specimens.crystal(3)), ER(3), {}),
]
if sys.version_info[:2] == (3, 11):  # a rule is matched by its bytecode
    cases.append((problem, Rule(20, noisy_er) + ER(5), {}))
where = {"store": "trials", "workers": 1, "scheduler": None, "progress": False}
studies = [prlib.run_trials(p, s, steps=4, trials=3, **where, **more) for p, s, more in cases]
with Path("studies.json").open("w") as file:
    columns = "first_success", "final_phi", "final_epsilon", "final_chi", "steps_used"
    json.dump([{name: getattr(s, name).tolist() for name in columns} for s in studies], file)
study = studies[0]
assert study.solved == 3 and study.median_step <= 4 and len(study.phi_quartiles()) == 3
assert study.interval()[0][-1] < study.success_rate()[-1] == 1

# The notebooks' workbench
bench = Bench("drawn", "trials", 1, None, False)
grid = {"easy": bench.run(problem, {"O_R": step}, 4, 3, seed=0)}
print_studies("object 1", grid["easy"])
print_grid("solved", grid, solved)
print_grid("final", grid, final_phi)
print_table(["schedule", "step"], paper.seven(0.85, 0.5).items())
assert paper.REAL in paper.problems() and paper.PURE in paper.seven(0.85, 0.5)
write_csv([claims.claim_17(problem)], "drawn/verdicts.csv")
figure, axes = plt.subplots(2, 4, figsize=(plots.WIDTH, 5))
plots.phase(axes[0, 0], f[plots.box(problem.support)], "phase", extent=(-1, 1, -1, 1))
plots.phase_bar(axes[0, 0])
plots.magnitude(axes[0, 1], problem.amplitudes, "amplitudes", norm="log", vmin=0.1)
plots.estimate(axes[0, 2], run.estimate, problem, "estimate")
plots.residual(axes[0, 3], run.estimate, problem, "error")
for look in (plots.marked(0), plots.dots(1), plots.line(2)):
    plots.success(axes[1, 0], study, "O_R", look, band=0.05)
plots.legend_below(axes[1, 0], columns=2)
plots.schedules(axes[1, 1], dict.fromkeys(paper.traditional(0.85), study), paper.NAMES)
plots.sweep(axes[1, 2], grid, "sweep", "condition", phi=True)
flow(axes[1, 3], "flow", [("a", PLAIN), ("b", FOURIER), ("c", RANDOM)], loops=[(2, 0, "again")])
bench.save(figure, "all")

# Measured data
small = objects.phase_object_1(24, 0.5)
counts, inside = np.abs(np.fft.fftshift(np.fft.fftn(small))) ** 2, small != 0
good = np.ones(counts.shape, bool)
good[0, 0] = False
for name, array in {"counts": counts, "inside": inside, "good": good}.items():
    np.save(name, array)
pattern = measured.load(
    "counts.npy", support=inside, mask=good, invert_mask=True, amplitudes=False, origin="centre"
)
pattern = replace(pattern, assumptions=("Simulated.", *pattern.assumptions))
saving.targets("result.npz", pattern.files)
result = measured.reconstruct(pattern, step, steps=5, trials=3, seed=0, constraint=None, workers=1)
assert result.agreement == "close" and result.epsilon < 1e-3 and len(result.prtf) == 2
assert metrics.phi(measured.aligned(result.object, small), small) < 10
result.save("result.npz")
command = (
    "reconstruct counts.npy -o result.cxi --support inside.npy --mask good.npy --invert-mask "
    "--origin centre --crop 24 --peak 12,12 --schedule HIO(50,nu=0.5)+ER(20) --steps 5 --trials 3 "
    "--seed 1 --shrinkwrap 0.1 --workers 1"
)
assert main(command.split()) == 0
data, mask, support, truth = measured.simulate(photons=1e8, beamstop=2, slack=2)
assert measured.load(data, mask=mask, support=support).amplitudes.shape == truth.shape
