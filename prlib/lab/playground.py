"""A race between traditional HIO+ER and HIO+O_R, as a picture and as a widget."""

from base64 import b64encode
from collections.abc import Iterator
from io import BytesIO

import ipywidgets as widgets
import numpy as np
from IPython.display import display
from matplotlib.figure import Figure

from prlib import plots
from prlib.lab import paper
from prlib.problem import Array, Problem
from prlib.reconstruction import Solver
from prlib.schedule import Step
from prlib.trials import THRESHOLD

State = dict[str, tuple[Array, list[float]]]  # each runner's estimate, and its φ after each step


def race(problem: Problem, runners: dict[str, Step], steps: int, seed: int) -> Iterator[State]:
    """The state after each step. All start alike, and each stops when it has succeeded."""
    solvers = {name: Solver(problem, seed=seed) for name in runners}
    phi: dict[str, list[float]] = {name: [] for name in runners}
    running = list(runners)
    for _ in range(steps):
        for name in running:
            phi[name].append(solvers[name].step(runners[name]).phi)
        yield {name: (solver.estimate, phi[name]) for name, solver in solvers.items()}
        if not (running := [name for name in running if phi[name][-1] >= THRESHOLD]):
            return


def picture(problem: Problem, state: State, steps: int) -> bytes:
    """The estimates side by side, and φ so far, as a PNG."""
    figure = Figure(figsize=(plots.WIDTH, 3))
    *panels, curves = figure.subplots(1, len(state) + 1)
    for i, (name, (estimate, phi)) in enumerate(state.items()):
        title = f"{name}: φ = {phi[-1]:.2f}°"
        plots.estimate(panels[i], np.nan_to_num(estimate), problem, title)
        look = plots.line(0) if i else plots.dots(1)
        curves.semilogy(range(1, len(phi) + 1), np.maximum(phi, 1e-3), label=name, **look)
    curves.set(xlim=(0, steps + 1), ylim=(7e-4, 150), xlabel="step", ylabel="φ (degrees)")
    figure.legend(loc="outside lower right", ncols=2)
    figure.savefig(png := BytesIO(), format="png", dpi=90)
    return png.getvalue()


def playground(first_steps: int = 20) -> None:
    """Show controls, a Run button, and a picture that follows the race.

    The first race runs at once, and its picture stands in for the widget where no kernel runs.
    """
    problems = paper.problems()
    name = widgets.Dropdown(options=list(problems), description="object")
    schedule = widgets.Dropdown(options=paper.NAMES, value=paper.NAMES[1], description="schedule")
    beta = widgets.FloatSlider(0.85, min=0.3, max=1.2, step=0.05, description="β")
    nu = widgets.FloatSlider(0.5, min=0, max=1.2, step=0.05, description="ν")
    steps = widgets.IntSlider(first_steps, min=1, max=100, description="steps")
    seed = widgets.BoundedIntText(0, min=0, max=10**6, description="seed")
    button = widgets.Button(description="Run", button_style="primary")
    status, image = widgets.Label(), widgets.Image(format="png")

    def run(_: widgets.Button) -> None:
        problem = problems[name.value]
        runners = {
            label: paper.schedules(beta.value, width)[schedule.value]
            for label, width in (("traditional", 0), ("randomized", nu.value))
        }
        button.disabled, status.value = True, "Running…"
        try:
            for state in race(problem, runners, steps.value, seed.value):
                image.value = picture(problem, state, steps.value)
            ends = (
                f"{k} at {phi[-1]:.2f}° after {len(phi)} steps" for k, (_, phi) in state.items()
            )
            status.value = f"Finished {name.value}: " + ", ".join(ends)
        finally:
            button.disabled = False

    button.on_click(run)
    rows = [[name, schedule], [beta, nu], [steps, seed], [button, status]]
    run(button)
    views = widgets.VBox([*map(widgets.HBox, rows), image])._repr_mimebundle_()
    still = {"image/png": b64encode(image.value).decode(), "text/plain": "<playground>"}
    display(views | still, raw=True)
