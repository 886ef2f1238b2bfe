"""`prlib reconstruct`."""

import argparse
import inspect
import logging

from prlib.plumbing.checks import listed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Reconstruct an object from its diffraction pattern. Where a file holds several arrays, "
        "pick one with FILE::NAME."
    )
    add = parser.add_argument
    add("data", metavar="DATA", help="the pattern: a file, or a folder of frames")
    add(
        "-o",
        "--output",
        metavar="RESULT",
        required=True,
        help=".npz or .cxi; a .png goes beside it",
    )

    add = parser.add_argument_group("input").add_argument
    add(
        "--support",
        metavar="FILE",
        help="not 0 where the object may lie (default: found from the data)",
    )
    add("--mask", metavar="FILE", help="not 0 where a pixel is bad")
    add("--invert-mask", action="store_true", help="the mask marks the good pixels")
    add("--amplitudes", action="store_const", const=True, help="the values are not intensities")
    add("--origin", type=_british, choices=["centre", "corner"], help="default: detected")
    add("--saturation", metavar="LEVEL", type=float, help="leave out values at or above LEVEL")
    add("--dark", metavar="FILE_OR_LEVEL", help="a background to subtract from each frame")
    add("--flat", metavar="FILE", help="the detector's flat field, to divide each frame by")
    add(
        "--roi",
        metavar="ROW,COLUMN",
        type=listed,
        help="where frames begin in a larger flat, dark or mask",
    )
    add("--sum", action="store_true", help="add up the frames, which are repeated exposures")
    add("--bin", metavar="N|Z,Y,X", type=listed, help="add up N by N pixels of each frame")
    add("--crop", metavar="N|Z,Y,X", type=listed, help="keep so many pixels around the peak")
    add("--peak", metavar="[Z,]Y,X", type=listed, help="the pixel to centre on, counted from 0")

    add = parser.add_argument_group("camera").add_argument
    add("--channel", choices=["red", "green", "blue"], help="default: the laser's colour")
    add("--gamma", metavar="G", type=float, help="decode as value^G (default: as the file says)")
    add("--wavelength", metavar="LENGTH", help="such as 633nm; with the next two, it gives a scale")
    add("--distance", metavar="LENGTH", help="from the object to the sensor, such as 20cm")
    add("--pixel", metavar="LENGTH", help="the pitch of the sensor's pixels, such as 5.2um")

    add = parser.add_argument_group("reconstruction").add_argument
    add("--schedule", metavar="TEXT", help='one step, such as "2*(HIO(50, nu=0.5) + ER(20))"')
    add("--steps", metavar="N", type=int, help="the most steps in a start, or sweeps of the finder")
    add("--trials", metavar="N", type=int, default=8, help="starts (%(default)s)")
    add("--seed", metavar="N", type=int, default=0, help="default: %(default)s")
    add("--constraint", choices=["real", "positive"], help="default: the object is complex")
    add(
        "--tighten",
        action="store_true",
        help="the support is only an outer bound: find the true one inside it",
    )
    add(
        "--shrinkwrap",
        metavar="THRESHOLD",
        type=float,
        help="classic shrinkwrap at this threshold, in place of the support finder",
    )
    add(
        "--blur",
        metavar="PIXELS",
        type=widths,
        help="the pattern's blur, or one for each axis; 0 for none (default: fitted where needed)",
    )
    add("--workers", metavar="N", type=int, help="default: all that memory allows")


def _british(word: str) -> str:
    return "centre" if word == "center" else word


def widths(text: str) -> float | tuple[float, ...]:
    return listed(text, float)


def run(arguments: argparse.Namespace) -> int | None:
    from prmeasured import load, reconstruct
    from prmeasured.reporting import saving
    from prmeasured.solving import notation

    a = arguments
    # A damaged file gets one line, which is ours.
    for library in ("fabio", "imagecodecs", "tifffile"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    step = None if a.schedule is None else notation.parse_schedule(a.schedule)
    saving.targets(a.output, ())
    # Each keyword of `load` is a flag of the same name.
    pattern = load(**{name: getattr(a, name) for name in inspect.signature(load).parameters})
    path, picture = saving.targets(a.output, pattern.files)
    print(pattern, flush=True)
    result = reconstruct(
        pattern,
        step,
        steps=a.steps,
        trials=a.trials,
        seed=a.seed,
        constraint=a.constraint,
        shrinkwrap=a.shrinkwrap,
        tighten=a.tighten,
        blur=a.blur,
        workers=a.workers,
    )
    result.save(path)
    print(f"{result!r}\nWrote {path} and {picture}.")
    return 130 if result.interrupted else None
