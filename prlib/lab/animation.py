"""The estimate and HIO's memory over the iterations, as a slider and as a GIF."""

import json
import math
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from IPython.display import display
from matplotlib.figure import Figure
from PIL import Image

from prlib import plots
from prlib.lab.bench import Bench
from prlib.plumbing import fingerprint
from prlib.plumbing.files import PathLike, replacing
from prlib.problem import Array, Problem
from prlib.reconstruction import Seed, Solver
from prlib.schedule import Step

TILE = 128  # pixels a side of each picture
FRAMES = 120  # at most, since a WebP file is at most 16,383 pixels high
COLOURS = [plots.COLOURS[i] for i in (1, 0, 2, 6)]  # as in the playground
Film = dict[str, Any]


def record(problem: Problem, runners: dict[str, Step], steps: int, seed: Seed) -> Film:
    """φ and the memory's size at each iteration, and a sheet with a row of pictures a frame."""
    truth, part = np.asarray(problem.truth), plots.box(problem.support)
    total, *others = {steps * step.iterations for step in runners.values()}
    if others or total < 10:
        raise ValueError("the schedules must be equally long, and run at least 10 iterations")
    every, curves, columns = 10 * math.ceil(total / 10 / FRAMES), [], []
    for step in runners.values():
        solver, curve = Solver(problem, seed=seed), []
        tiles: list[Array] = []
        for done, now in enumerate((m for _ in range(steps) for m in solver.parts(step, 1)), 1):
            memory = np.abs(solver.iterate) * ~problem.support
            curve.append((now.phi, np.linalg.norm(memory) / np.linalg.norm(truth)))
            if done % every == 0:
                estimate = plots.hsv(plots.in_phase(solver.estimate, truth)[part])
                glow = mpl.colormaps["magma"](memory / np.abs(truth).max())
                tiles.append(np.hstack([_tile(estimate), _tile(glow[..., :3])]))
        curves.append(np.array(curve).round(3).T.tolist())
        columns.append(np.vstack(tiles))
    Image.fromarray(np.hstack(columns)).save(sheet := BytesIO(), "WEBP", quality=65)
    return {"every": every, "curves": curves, "sheet": b64encode(sheet.getvalue()).decode()}


def _tile(colours: Array) -> Array:
    return np.asarray(Image.fromarray((255 * colours[::-1]).astype(np.uint8)).resize((TILE, TILE)))


def stored(problem: Problem, runners: dict[str, Step], steps: int, seed: Seed, store: Any) -> Film:
    """The film is kept beside the trials, because a long path differs between processors."""
    if fingerprint.own_steps(list(runners.values())):  # their settings do not say all that they do
        return record(problem, runners, steps, seed)
    settings = [fingerprint.settings(problem, step, seed=seed) for step in runners.values()]
    key = fingerprint.digest(json.dumps([settings, steps, f"{sum(fingerprint.sketch(problem)):f}"]))
    folders = store if isinstance(store, list | tuple) else [store]
    paths = [Path(folder, f"film-{key}.json") for folder in folders]
    for path in paths:
        with suppress(OSError, ValueError):  # missing or damaged
            return json.loads(path.read_bytes())
    film = record(problem, runners, steps, seed)
    with replacing(paths[0]) as temporary:
        temporary.write_text(json.dumps(film))
    return film


def script(film: Film, names: list[str]) -> str:
    """JavaScript that builds the slider, with the film inside it."""
    source = Path(__file__).with_name("slider.js").read_text("utf-8")
    about = {"names": names, "colours": COLOURS, "first": _fullest(film)}
    return source.replace("FILM", json.dumps(film | about))


def _fullest(film: Film) -> int:
    """The frame in which the last runner's memory is largest."""
    return int(np.argmax(film["curves"][-1][1][film["every"] - 1 :: film["every"]]))


def _frames(film: Film, names: list[str]) -> Iterator[Image.Image]:
    """The fullest frame, and then every other one, all in the palette of the first."""
    sheet, count = np.asarray(Image.open(BytesIO(b64decode(film["sheet"])))), 2 * len(names)
    figure = Figure(figsize=(6.6, 3.6), dpi=100, layout="constrained")
    names = [name.replace("O_R", "O$_R$") for name in names]
    axes = figure.subplot_mosaic([[*range(count)], [-1] * count], height_ratios=[3, 2])
    for name, (_, size), colour in zip(names, film["curves"], cycle(COLOURS)):
        axes[-1].plot(range(1, len(size) + 1), size, label=name, color=colour, linewidth=1.1)
    axes[-1].set(xlabel="iteration", ylabel="size of memory", xlim=(0, len(size)))
    axes[-1].legend(loc="upper right", ncols=2)
    cursor, palette = axes[-1].axvline(0, color="black", linewidth=1), None
    images = [plots.magnitude(axes[i], sheet[:1, :1], "", origin="upper") for i in range(count)]
    for k in (_fullest(film), *reversed(range(len(sheet) // TILE - 1, -1, -2))):
        cursor.set_xdata([at := (k + 1) * film["every"]])
        for i, tile in enumerate(np.hsplit(sheet[k * TILE :][:TILE], count)):
            images[i].set_data(tile)
            estimate = f"{names[i // 2]}: {film['curves'][i // 2][0][at - 1]:.0f}° off"
            axes[i].set_title("its memory" if i % 2 else estimate)
        figure.savefig(raw := BytesIO(), format="tiff", dpi="figure")
        figure.set_layout_engine("none")  # or the panels would move with their titles
        frame = Image.open(raw).convert("RGB")
        # With one palette and no dithering, a GIF's frame holds only what has changed.
        palette = palette or frame.quantize(255, Image.Quantize.MAXCOVERAGE)
        yield frame.quantize(palette=palette, dither=Image.Dither.NONE)


def _write_gif(frames: Iterator[Image.Image], path: PathLike) -> None:
    first, *rest = frames
    with replacing(path) as temporary:
        pauses = [280] * len(rest) + [2500]
        first.save(temporary, "GIF", save_all=True, append_images=rest, duration=pauses, loop=0)


def save(
    problem: Problem, runners: dict[str, Step], steps: int, seed: Seed, path: PathLike
) -> None:
    """Write a GIF of each runner's estimate and memory, all from one start."""
    frames = _frames(record(problem, runners, steps, seed), list(runners))
    _write_gif(islice(frames, 1, None), path)


def slider(
    problem: Problem, runners: dict[str, Step], steps: int, seed: Seed, bench: Bench
) -> None:
    """Show the same with a slider, or as a still where no script may run, and save the GIF."""
    film, names = stored(problem, runners, steps, seed, bench.where["store"]), list(runners)
    next(frames := _frames(film, names)).save(still := BytesIO(), "PNG")
    kinds = {"application/javascript": script(film, names), "text/plain": "<slider>"}
    display(kinds | {"image/png": b64encode(still.getvalue()).decode()}, raw=True)
    if bench.out is not None:
        _write_gif(frames, Path(bench.out, "escape.gif"))
