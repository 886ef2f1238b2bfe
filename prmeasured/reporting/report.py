"""The one-page picture of a result."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullFormatter
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from prlib import plots
from prlib.problem import Array
from prmeasured.judging.evidence import Case
from prmeasured.pixels import Why, size, tally
from prmeasured.preparing import scale
from prmeasured.preparing.pattern import Pattern
from prmeasured.solving.alignment import to_middle

LOOKS = {"kept": (0, "o"), "differs": (1, "s"), "stagnated": (6, "x")}  # a line style, and a mark
LEAST = 1e-16  # stands for an ε of 0 on a logarithmic axis
# None of these is in the colour scale of the data.
LEFT_OUT = {
    Why.HOT: "#FF2020",
    Why.SATURATED: "#CC79A7",
    Why.CEILING: "#E68000",
    Why.DEAD: "black",
    Why.GAP: "#F5D5B8",
    Why.MASKED: "white",
    Why.UNWRITTEN: "#777777",
    Why.BEYOND: "#C8C8C8",
}
ROW, LINE = 2.5, 0.16  # inches: a row of panels, and a line of text


def draw(
    pattern: Pattern,
    f: Array,
    support: Array,
    epsilon: float,
    case: Case,
    prtf: tuple[Array, Array] | None,
    headline: str,
    trusted: bool,
    assumptions: Sequence[str],
) -> Figure:
    verdict, assumed = _wrapped(headline.split("\n"), 105), _wrapped(assumptions, 135)
    rows = 3 if f.ndim == 3 else 1
    heights = [LINE * (1.2 * len(verdict) + 1), ROW * rows, 1.1 * ROW, LINE * (len(assumed) + 2)]
    with mpl.rc_context(plots.STYLE):
        figure = Figure(figsize=(plots.WIDTH, sum(heights) + 0.3))
        top, images, curves, bottom = figure.subfigures(
            4, squeeze=False, height_ratios=heights
        ).flat
        colour = "black" if trusted else plots.COLOURS[1]
        _text(top, verdict, color=colour, weight="bold", size=9)
        show = _lines if f.ndim == 1 else _images
        show(images.subplots(rows, 3, squeeze=False), pattern, f, support)
        left, *middle, right = curves.subplots(1, 3 if case.fit.sizes else 2)
        _convergence(left, case, epsilon)
        for ax in middle:
            _sizes(ax, case)
        _prtf(right, prtf)
        curves.legend(loc="outside lower center", ncols=7, fontsize=8, handlelength=2)
        _text(bottom, ["What was assumed:", *assumed], size=8)
    return figure


def _wrapped(paragraphs: Any, width: int) -> list[str]:
    """Lines that fit the page. Letters that the font lacks, as in some file names, become "?"."""
    from matplotlib.font_manager import findfont, get_font

    known = get_font(findfont("DejaVu Sans")).get_charmap()
    shown = ("".join(c if ord(c) in known else "?" for c in text) for text in paragraphs)
    return [line for text in shown for line in textwrap.wrap(text, width)]


def _text(panel: Any, lines: list[str], **look: Any) -> None:
    panel.text(0.015, 0.5, "\n".join(lines), va="center", parse_math=False, linespacing=1.3, **look)


def _intensities(pattern: Pattern) -> Array:
    """The centred pattern over its maximum, NaN where unmeasured."""
    A = pattern.amplitudes
    return np.fft.fftshift(np.where(pattern.missing, np.nan, (A / A.max()) ** 2))


def _images(axes: Array, pattern: Pattern, f: Array, support: Array) -> None:
    data = _intensities(pattern)
    floor = max(data[data > 0].min() / 2, 1e-9)
    data = np.log10(np.maximum(data, floor))
    roll, every = to_middle(support), range(data.ndim)
    f = np.roll(f, roll, every)[plots.box(np.roll(support, roll, every))]
    f = f / (np.abs(f).max() or 1)
    colours = mpl.colormaps["viridis"].with_extremes(bad="white")
    reasons = np.fft.fftshift(pattern.why)
    for axis, (left, middle, right) in enumerate(axes):
        plane, why, part, where = data, reasons, f, ""
        if data.ndim == 3:
            plane, why, part = (a.take(a.shape[axis] // 2, axis) for a in (data, reasons, f))
            where = f", central slice of axis {axis}"
        # Row 0 on top, as detectors' images are shown.
        look: dict[str, Any] = {"origin": "upper", "vmin": np.log10(floor), "vmax": 0}
        plots.magnitude(left, plane, f"data{where}", "log₁₀ intensity", cmap=colours, **look)
        _mark(left, why)
        look |= {"vmin": 0, "vmax": 1}
        size = " × ".join(map(str, part.shape))
        plots.magnitude(middle, np.abs(part), f"amplitude ({size} px)", "of the maximum", **look)
        plots.phase(right, part, "phase", origin="upper")
        plots.phase_bar(right)
        if step := pattern.settings.get("object_pixel"):
            for ax in (middle, right):
                _scale_bar(ax, step, part.shape[1])
    _legend(axes[0, 0].figure, reasons)


def _scale_bar(ax: Axes, step: tuple[float, float], columns: int) -> None:
    """A round length of up to half the width, on a picture that is stretched to true shape."""
    most = columns * step[1] / 2
    decade = 10 ** np.floor(np.log10(most))
    length = decade * max(n for n in (1, 2, 5) if n == 1 or n * decade <= most)
    look = {"frameon": False, "bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes}
    bar = length / step[1], scale.in_words(length), "upper center"
    ax.add_artist(AnchoredSizeBar(ax.transData, *bar, size_vertical=columns / 100, sep=3, **look))
    ax.set_aspect(step[0] / step[1])


def _mark(ax: Axes, why: Array) -> None:
    """Colour the pixels that were left out. A hot one may be too small to see without its ring."""
    colours = ListedColormap(["none", *(LEFT_OUT[reason] for reason in list(Why)[1:])])
    ax.imshow(why, colours, vmin=0, vmax=len(Why) - 1, origin="upper", interpolation="nearest")
    rows, columns = np.nonzero(why == Why.HOT)
    ring: dict[str, Any] = {"markerfacecolor": "none", "scalex": False, "scaley": False}
    ax.plot(columns, rows, "o", color=LEFT_OUT[Why.HOT], **ring)


def _legend(panel: Any, reasons: Array) -> None:
    patches = [
        Patch(facecolor=LEFT_OUT[why], edgecolor="black", label=f"{why.words} ({count:,})")
        for why, count in tally(reasons).items()
    ]
    if patches:
        title = Patch(visible=False, label="Left out:")
        look = {"fontsize": 8, "handlelength": 1, "columnspacing": 1.2, "ncols": 6}
        panel.legend(handles=[title, *patches], loc="outside lower left", **look)


def _lines(axes: Array, pattern: Pattern, f: Array, support: Array) -> None:
    f = np.where(support, f, np.nan)
    curves = {"data": _intensities(pattern), "amplitude": np.abs(f), "phase": np.angle(f)}
    for ax, (title, values) in zip(axes[0], curves.items(), strict=True):
        ax.plot(values)
        ax.set(title=title, xlabel="pixel", yscale="log" if title == "data" else "linear")


def _convergence(ax: Axes, case: Case, epsilon: float) -> None:
    """A start is finished after its search, so only the mark at the end has its final ε."""
    ran = max(np.isfinite(start.history).sum() for start in case.starts)
    end = ran + 1 + ran // 4
    for status, (i, marker) in LOOKS.items():
        if group := [start for start in case.starts if start.status == status]:
            histories = np.maximum([start.history[:ran] for start in group], LEAST)
            ax.semilogy(range(1, ran + 1), histories.T, ".", lw=0.8, ms=2, **plots.line(i))
            ends = [end] * len(group), [max(start.epsilon, LEAST) for start in group]
            label = f"{status} ({len(group)})"
            ax.plot(*ends, marker, color=plots.COLOURS[i], fillstyle="none", label=label)
    ax.axhline(max(epsilon, LEAST), color="black", lw=0.8, label=f"the result, ε = {epsilon:.2g}")
    unit = "sweep" if case.fit.sizes and not case.settings["shrinkwrap"] else "step"
    if grid := case.settings.get("search_grid"):
        unit += f", on {size(grid)}"
    ticks = range(1, ran + 1, 1 + ran // 5)
    ax.set_xticks([*ticks, end], [*map(str, ticks), "end"])
    ax.set(title="each start", xlabel=unit, ylabel="ε", xlim=(0.5, 1.12 * end))


def _sizes(ax: Axes, case: Case) -> None:
    """The right size lies at the knee: fewer pixels raise ε steeply, and more hardly lower it."""
    (pixels, epsilon), best = np.concatenate(case.fit.sizes).T, case.starts[0]
    ax.loglog(pixels, np.maximum(epsilon, LEAST), ".", color="#AAAAAA", markersize=2)
    ax.plot(best.pixels, max(best.epsilon, LEAST), "k*", markersize=8, label="the best start")
    for name, level, dashes in [("a blob", case.fit.blob, "--"), ("noise", case.fit.noise, ":")]:
        if level > LEAST:
            ax.axhline(level, color="black", linewidth=0.8, linestyle=dashes, label=name)
    ax.set(title="sizes tried", xlabel="pixels in the support", ylabel="ε")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    if pixels.max() < 10 * pixels.min():  # which may hold no power of ten
        ax.xaxis.set_major_locator(MaxNLocator(3, integer=True))


def _prtf(ax: Axes, prtf: tuple[Array, Array] | None) -> None:
    ax.set(title="transfer function", xlabel="frequency (cycles per pixel)")
    ax.set(xlim=(0, 0.5), ylim=(0, 1.1), ylabel="PRTF")
    if prtf is None:
        ax.text(0.25, 0.55, "No PRTF: it takes two\nstarts that agree.", ha="center", size=9)
        return
    ax.plot(*prtf)
    ax.set_ylim(top=max(1.1, 1.05 * prtf[1].max(initial=0)))
    ax.axhline(np.exp(-1), color="grey", linewidth=0.8, linestyle=":")
    ax.text(0.005, 0.29, "1/e", color="grey", size=8)
