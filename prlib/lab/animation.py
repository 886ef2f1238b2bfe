"""An animated picture of several schedules that set out from one start."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from prlib import plots
from prlib.plumbing.files import PathLike, replacing
from prlib.problem import Problem
from prlib.reconstruction import Seed, Solver
from prlib.schedule import Step

EVERY = 35  # iterations between two frames


def save(
    problem: Problem, runners: dict[str, Step], steps: int, seed: Seed, path: PathLike
) -> None:
    """Write a GIF of each runner's estimate beside the truth."""
    truth, part = np.asarray(problem.truth), plots.box(problem.support)
    figure = Figure(figsize=(6.6, 2.7), dpi=100)
    canvas, axes = FigureCanvasAgg(figure), figure.subplots(1, len(runners) + 1)
    _, *images = (plots.phase(ax, truth[part], "the truth") for ax in axes)
    clock = figure.supxlabel("iteration", size=10)
    canvas.draw()
    figure.set_layout_engine("none")  # or the panels would move with the length of their titles

    frames: list[Image.Image] = []
    solvers = [Solver(problem, seed=seed) for _ in runners]
    for _ in range(steps):
        parts = (s.parts(step, EVERY) for s, step in zip(solvers, runners.values(), strict=True))
        for _ in zip(*parts, strict=True):
            for image, name, solver in zip(images, runners, solvers, strict=True):
                image.set_data(plots.hsv(plots.in_phase(solver.estimate, truth)[part]))
                image.axes.set_title(f"{name}: {solver.measures.phi:.0f}° off")
            clock.set_text(f"iteration {EVERY * (len(frames) + 1):,}")
            canvas.draw()
            frames.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))
    # With one palette and no dithering, a frame holds only what has changed.
    palette = frames[-1].quantize(255)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    with replacing(path) as temporary:
        pauses = [160] * len(rest) + [2500]
        first.save(temporary, "GIF", save_all=True, append_images=rest, duration=pauses, loop=0)
