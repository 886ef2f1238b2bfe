"""From files or arrays to amplitudes as `Problem` wants them, noting every assumption."""

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from prlib import checks
from prlib.files import PathLike
from prlib.measured import centring
from prlib.measured.formats import open_source
from prlib.measured.source import Box, Source, in_memory
from prlib.problem import Array

Input = PathLike | ArrayLike


@dataclass(frozen=True, repr=False, eq=False)
class Pattern:
    """A measurement, ready to reconstruct. `amplitudes` and `missing` are as in `Problem`.

    `assumptions` says in words how it was read, and `files` lists what it was read from.
    """

    amplitudes: Array
    missing: Array
    support: Array | None
    assumptions: tuple[str, ...]
    settings: dict[str, Any]
    files: tuple[Path, ...]

    def __repr__(self) -> str:
        return "\n".join(self.assumptions)


def load(
    data: Input,
    *,
    support: Input | None = None,
    mask: Input | None = None,
    invert_mask: bool = False,
    amplitudes: bool | None = None,
    origin: str | None = None,
    crop: int | None = None,
    peak: Sequence[int] | None = None,
) -> Pattern:
    """Read a diffraction pattern. Each input is an array, a path, or "path::name of an array".

    `mask` is 1 where a pixel is bad. Unless `amplitudes` or the file says otherwise, the values
    are intensities. `origin` is "centre" or "corner", and is detected if not given. `crop` keeps
    that many pixels a side around `peak`, which is the brightest pixel if not given.
    """
    checks.choice("origin", origin, (None, "centre", "center", "corner"))
    checks.choice("amplitudes", amplitudes, (None, True, False))
    checks.choice("invert_mask", invert_mask, (True, False))
    crop = None if crop is None else checks.count("crop", crop, 4)
    with ExitStack() as stack:
        source = _opened(data, "data", stack)
        masks = [source.mask] if source.mask else []
        masks += [] if mask is None else [_opened(mask, "mask", stack)]
        outline = source.support if support is None else _opened(support, "support", stack)
        sources = [source, *masks, *([outline] if outline else [])]
        name, shape = source.name, source.shape
        notes = [f"Data: {name}, {_size(shape)} pixels."]
        notes += [note for each in sources for note in each.notes]
        if not 1 <= len(shape) <= 3 or 0 in shape:
            raise ValueError(f"{name}: it has shape {source.stored_shape}; give a 2D or 3D array")
        if shape != source.stored_shape:
            notes.append("Axes of length 1 are dropped.")
        if invert_mask and not masks:
            raise ValueError(f"{name}: there is no mask to invert; give one with --mask")
        for each in masks:
            notes.append(_checked_mask(each, source, invert_mask and each is masks[-1]))

        how = "as given" if origin else "as the file says" if source.origin else "as detected"
        origin = "centre" if origin == "center" else origin or source.origin
        read = partial(_read, source, masks, invert_mask)
        if crop is None and peak is None:
            checks.fits_in_memory(name, shape)
            values, masked = read(tuple(slice(0, n) for n in shape))
        else:
            values, masked, origin, peak = _cropped(source, read, origin, crop, peak, notes)
        inside = None if outline is None else _support(outline, shape, values.shape, notes)

    values, missing = _measurements(name, values, masked, masks, invert_mask, notes)
    told = "as given" if amplitudes is not None else "as the file says"
    if amplitudes is None and source.amplitudes is None:
        told = "by default (--amplitudes says otherwise)"
    amplitudes = bool(source.amplitudes if amplitudes is None else amplitudes)
    notes.append(f"The values are {'amplitudes' if amplitudes else 'intensities'}, {told}.")
    values = values if amplitudes else np.sqrt(values)
    if peak is None:
        origin = origin or centring.detect_origin(values)
        if origin is None:
            raise ValueError(
                f"{name}: the signal gathers neither in the centre nor in the corners; "
                "give --origin centre or --origin corner, or --crop N to centre on the peak"
            )
        notes.append(f"The origin is in the {origin}, {how}.")
    if peak is not None or origin == "centre":
        values, missing = np.fft.ifftshift(values), np.fft.ifftshift(missing)
    notes += _off_centre(values, missing)

    settings = {"data": name, "masks": [each.name for each in masks], "invert_mask": invert_mask}
    settings |= {"support": outline and outline.name, "amplitudes": amplitudes, "origin": origin}
    settings |= {"crop": crop, "peak": peak}
    files = tuple(path.resolve() for each in sources for path in each.files)
    return Pattern(values, missing, inside, tuple(notes), settings, files)


def _opened(given: Input, role: str, stack: ExitStack) -> Source:
    if isinstance(given, str | os.PathLike):
        return open_source(given, role, stack)
    source = in_memory(f"the {role} array", np.asarray(given))
    if role == "data" and np.ma.is_masked(given):
        source.mask = in_memory("the array's own mask", np.ma.getmaskarray(given))  # type: ignore[arg-type]
    return source


def _size(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))


def _checked_mask(mask: Source, data: Source, inverted: bool) -> str:
    if mask.shape not in (data.shape, data.shape[-2:]):
        raise ValueError(
            f"{mask.name}: the mask has shape {mask.shape} but the data have {data.shape}; "
            "give it on the grid of the data, or of one frame"
        )
    if mask.origin and data.origin and mask.origin != data.origin:
        raise ValueError(
            f"{mask.name}: the mask has its origin in the {mask.origin}, but the data in the "
            f"{data.origin}; lay them out alike"
        )
    frames = "" if mask.shape == data.shape else ", on every frame"
    return f"Mask: {mask.name}, where {0 if inverted else 1} marks a bad pixel{frames}."


def _read(data: Source, masks: list[Source], invert_last: bool, box: Box) -> tuple[Array, Array]:
    """A box of the data, and which of its pixels are masked."""
    values = data.read(box)
    masked = np.zeros(values.shape, bool)
    for mask in masks:
        flags = mask.read(box[-len(mask.shape) :])
        bad = checks.mask(f"{mask.name}: the mask", flags, flags.shape)
        masked |= ~bad if invert_last and mask is masks[-1] else bad
    return values, masked


def _cropped(
    source: Source,
    read: centring.Reader,
    origin: str | None,
    crop: int | None,
    peak: Sequence[int] | None,
    notes: list[str],
) -> tuple[Array, Array, str, centring.Pixel]:
    """The centred window and its mask, the origin of the whole, and the pixel it is cut about."""
    name, shape = source.name, source.shape
    sides = tuple(min(crop or n, n) for n in shape)
    checks.fits_in_memory(name, sides)

    def usable(box: Box) -> tuple[Array, Array]:
        values, masked = read(box)
        return values, masked | checks.gaps(values.real)

    if peak is None:
        limit = 32 * checks.pixel_limit()
        if math.prod(shape) > limit or math.prod(shape[1:]) > checks.pixel_limit():
            raise ValueError(
                f"{name}: shape {shape} is too large to search for the peak, as the limit is "
                f"{limit:,} pixels; give --peak along with --crop"
            )
        centre, what = centring.brightest(usable, shape), "the peak"
    else:
        centre, what = tuple(checks.count("peak", i) for i in np.ravel(peak).tolist()), "as given"
        if len(centre) != len(shape) or np.greater_equal(centre, shape).any():
            raise ValueError(f"{name}: it has no pixel {centre}; give --peak inside {shape}")
    if origin is None:
        near = centring.distances(centre, (0,) * len(shape), shape) <= np.divide(shape, 8)
        origin = "corner" if near.all() else "centre"
    nominal = centring.origin_pixel(shape, origin)
    # Behind a beamstop, the brightest pixel lies on the rim and not at the origin.
    close = (centring.distances(centre, nominal, shape) <= np.divide(shape, 8)).all()
    if peak is None and close and usable(tuple(slice(i, i + 1) for i in nominal))[1].all():
        centre, what = nominal, f"the {origin}, where the peak is hidden"
    notes.append(f"Cropped to {_size(sides)} about pixel {centre}, {what}.")
    return *centring.window(read, shape, centre, sides, origin == "corner"), origin, centre


def _measurements(
    name: str, values: Array, masked: Array, masks: list[Source], inverted: bool, notes: list[str]
) -> tuple[Array, Array]:
    remedy = "--invert-mask" if not inverted else "no --invert-mask"
    try:
        clean, missing = checks.measurements(name, values, masked if masks else None, remedy)
    except ValueError as error:
        blamed = "" if str(error).startswith(name) else f"{masks[-1].name if masks else name}: "
        raise ValueError(f"{blamed}{error}") from None
    clean[masked], missing = 0, missing | masked
    gaps = np.count_nonzero(missing & ~masked)
    notes.append(
        f"Unmeasured pixels: {missing.sum():,}, of which {gaps:,} are gaps in the data "
        "(NaN, −1, −2 or a 32-bit maximum)."
    )
    if negative := np.count_nonzero((values < 0) & ~missing):
        notes.append(f"Negative values, counted as zero: {negative:,}.")
    return clean, missing


def _support(outline: Source, whole: checks.Shape, shape: checks.Shape, notes: list[str]) -> Array:
    if outline.shape not in (whole, shape):
        raise ValueError(
            f"{outline.name}: the support has shape {outline.shape} but the data have {shape}; "
            "give both on the same grid"
        )
    try:
        inside = checks.support(outline.read(), outline.shape)
    except ValueError as error:
        raise ValueError(
            f"{outline.name}: {str(error).removeprefix(f'{outline.name}: ')}"
        ) from None
    resampled = "" if outline.shape == shape else ", resampled to the cropped grid"
    inside = centring.coarsened(inside, shape) if resampled else inside
    notes.append(f"Support: {outline.name}, {inside.sum():,} pixels{resampled}.")
    return inside


def _off_centre(amplitudes: Array, missing: Array) -> list[str]:
    """A peak away from the origin is allowed, but it tilts the object's phase."""
    shape, origin = amplitudes.shape, (0,) * amplitudes.ndim
    peak = centring.brightest(lambda box: (amplitudes[box], missing[box]), shape)
    far = centring.distances(peak, origin, shape).max()
    if missing[origin] or far < 1:
        return []
    return [f"The peak is {far} px off the origin, which may tilt the phase; --crop centres it."]
