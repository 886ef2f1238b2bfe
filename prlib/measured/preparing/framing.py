"""Cutting the pattern out of the detector's pixels: centred, cleared of faults, and binned."""

import math
from typing import NamedTuple

import numpy as np

from prlib.measured.formats.source import some
from prlib.measured.pixels import Pixel, Pixels, Reader, Why, Window, highest, size
from prlib.measured.preparing import centring, faults, resampling
from prlib.measured.preparing.detector import Detector
from prlib.plumbing import checks
from prlib.plumbing.checks import Shape
from prlib.problem import Array


class Cut(NamedTuple):
    """Centred intensities. `peak` is the file's pixel in their middle, if it was cropped."""

    pixels: Pixels
    origin: str
    peak: Pixel | None
    bins: Shape
    notes: list[str]


def framed(
    detector: Detector,
    origin: str | None,
    crop: int | Shape | None,
    bin: int | Shape | None,
    peak: Pixel | None,
) -> Cut:
    name, shape, axis = detector.data.name, detector.shape, detector.axis
    bins, sides = _grid(detector, crop, bin)
    how = "as given" if origin else "as the file says" if detector.data.origin else "as detected"
    origin, read, whole = origin or detector.data.origin, detector.read, None
    if crop is None and peak is None:
        whole = read(Window.whole(shape))
        _usable(detector, whole)
        read = whole.cut
    top = _brightest(detector, read) if peak is None else peak
    if len(top) != len(shape) or np.greater_equal(top, shape).any():
        raise ValueError(f"{name}: it has no pixel {top}; give --peak inside {shape}")
    notes = _stack(detector, read, top, vouched=peak is not None)

    centre: Pixel | None
    if whole is not None:
        origin = origin or _detected(name, whole, top)
        centre, reason = centring.origin_pixel(shape, origin), ""
        notes.append(f"The origin is in the {origin}, {how}.")
        far = centring.distances(top, centre, shape).max()
        if far and whole.measured[centre]:  # which is allowed
            notes.append(
                f"The peak is {far} px off the origin, which may tilt the phase; --crop centres it."
            )
    else:
        origin = origin or ("corner" if centring.wraps(read, shape, top, axis) else "centre")
        found = (peak, "as given") if peak else centring.centre(read, shape, top, origin, axis)
        centre, reason = found
        notes.append(
            f"Cropped to {size(np.multiply(sides, bins).tolist())} about pixel {centre}, {reason}."
        )

    window = resampling.window(shape, centre or top, sides, bins, origin == "corner")
    pixels = read(window)
    _usable(detector, pixels)  # first, as a mask the wrong way round also hides the peak
    if centre is None:
        pixel = "Z,Y,X"[-2 * len(shape) + 1 :]
        raise ValueError(f"{name}: {reason}; give the centre as --peak {pixel} (brightest: {top})")
    pixels = _cleared(detector, pixels, window, centre, notes)
    if max(bins) > 1:
        pixels = resampling.binned(pixels, bins)
        notes.append(f"Binned by {size(bins)}, which gives {size(sides)} pixels.")
    return Cut(pixels, origin, centre if whole is None else None, bins, notes)


def _grid(
    detector: Detector, crop: int | Shape | None, bin: int | Shape | None
) -> tuple[Shape, Shape]:
    """The size of a bin along each axis, and the number of bins."""
    name, shape = detector.data.name, detector.shape
    if not isinstance(bin, tuple):  # one number bins each frame's pixels, and not the frames
        frames = detector.axis if len(shape) == 3 else None
        bin = tuple(1 if i == frames else bin or 1 for i in range(len(shape)))
    if not isinstance(crop, tuple):
        crop = tuple(crop or n for n in shape)
    for flag, given in (("--bin", bin), ("--crop", crop)):
        if len(given) != len(shape):
            raise ValueError(
                f"{name}: {flag} has {len(given)} numbers for a pattern of shape {shape}; "
                "give one number, or one for each axis"
            )
    if any(N > 1 and n // N < 4 for n, N in zip(shape, bin, strict=True)):
        raise ValueError(f"{name}: binning leaves too little of {shape}; use a smaller --bin")
    sides = np.minimum(crop, np.floor_divide(shape, bin))
    checks.fits_in_memory(name, tuple((sides * bin).tolist()))
    return bin, tuple(sides.tolist())


def _brightest(detector: Detector, read: Reader) -> Pixel:
    shape, limit = detector.shape, 32 * checks.pixel_limit()
    if math.prod(detector.data.shape) > limit or math.prod(shape[1:]) > checks.pixel_limit():
        raise ValueError(
            f"{detector.data.name}: shape {detector.data.shape} is too large to search for the "
            f"peak, as the limit is {limit:,} pixels; give --peak along with --crop"
        )
    return centring.brightest(read, shape, detector.axis)


def _usable(detector: Detector, pixels: Pixels) -> None:
    if detector.masks:
        remedy = "no --invert-mask" if detector.invert_mask else "--invert-mask"
        real = pixels.why != Why.BEYOND
        masked, name = pixels.why[real] == Why.MASKED, f"{detector.masks[-1].name}: the mask"
        checks.right_way_round(name, masked, pixels.values[real], remedy)
    checks.some_signal(detector.data.name, pixels.signal)


def _stack(detector: Detector, read: Reader, top: Pixel, vouched: bool) -> list[str]:
    """Refuse repeated exposures as a volume, and warn of a volume that is added up."""
    data, axis = detector.data, detector.axis
    if len(data.shape) < 3 or (vouched and not detector.sum and not data.shots):
        return []
    if detector.sum:
        read, top = detector.apart.read, (*top[:axis], 0, *top[axis:])
    # Every frame, around the peak.
    most = np.clip(math.isqrt(checks.pixel_limit() // data.shape[axis]), 4, 48).item()
    sides = [n if i == axis else min(n, most) for i, n in enumerate(data.shape)]
    checks.fits_in_memory(data.name, tuple(sides))
    middle = (*top[:axis], data.shape[axis] // 2, *top[axis + 1 :])
    column = Window.about(data.shape, middle, sides, periodic=False)
    repeated = data.shots or faults.alike(read(column), axis)
    if repeated and not detector.sum:
        cause, remedy = "repeated exposures of one pattern", "if it is one, give --peak Z,Y,X"
        if data.shots:
            cause, remedy = "separate shots", "assemble one pattern first"
        raise ValueError(
            f"{data.name}: its {data.shape[axis]} frames are {cause}, and not a volume; "
            f"add them up with --sum, or {remedy}"
        )
    if detector.sum and not repeated:
        return ["Warning: the frames that are added up differ; a rocking scan needs no --sum."]
    return []


def _detected(name: str, whole: Pixels, top: Pixel) -> str:
    # No hot pixel may outweigh the peak.
    clipped = np.clip(whole.signal, 0, whole.signal[top] if whole.signal[top] > 0 else None)
    origin = centring.detect_origin(np.sqrt(clipped))
    if origin is None:
        raise ValueError(
            f"{name}: the signal gathers neither in the centre nor in the corners; "
            "give --origin centre or --origin corner, or --crop N to centre on the peak"
        )
    return origin


def _cleared(
    detector: Detector, pixels: Pixels, window: Window, centre: Pixel, notes: list[str]
) -> Pixels:
    """Leave out the faults that are certain, and warn of the others."""
    axis = detector.axis
    hot, doubtful = faults.hot(pixels, axis, window.index_of(centre))
    pixels = pixels.without(hot, Why.HOT)

    def places(found: Array) -> str:
        """In the file's own pixels, each once however many frames it is in."""
        index = np.argwhere(found.any(axis, keepdims=True) if found.ndim == 3 else found)
        return some([str(detector.in_frame(window.place(i))) for i in index], 6)

    if hot.any():
        notes.append(f"Hot pixels, over {faults.HOT} times their surroundings: {places(hot)}.")
    if doubtful.any():
        notes.append(
            f"Warning: the spike at {places(doubtful)} is kept as the peak; "
            "if it is a hot pixel or the direct beam, mask it."
        )
    if faults.shadow(pixels, axis, highest(pixels.signal)).any():
        notes.append(
            "Warning: a black patch borders the brightest pixel; "
            "if it is a beamstop or a gap, mask it."
        )
    if pixels.why.ndim == 3:
        pixels = _without_lost_frames(pixels, window, axis, notes)
    if (level := faults.background(pixels)) is not None:
        count = detector.data.shape[axis] if detector.shape != detector.data.shape else 1
        notes.append(
            f"Warning: the values rest on a background of about "
            f"{detector.as_stored(np.array(level / count)):.3g}, which no object can give; "
            "subtract it with --dark."
        )
    return pixels


def _without_lost_frames(pixels: Pixels, window: Window, axis: int, notes: list[str]) -> Pixels:
    lost = np.zeros(pixels.why.shape, bool)
    faults.frames(lost, axis)[faults.lost_frames(pixels, axis)] = True
    pixels = pixels.without(lost, Why.UNWRITTEN)
    empty = np.flatnonzero(faults.frames(pixels.why, axis).min(axis=(1, 2)) == Why.UNWRITTEN)
    if numbers := [str(window.place(np.full(3, i))[axis]) for i in empty]:
        notes.append(
            f"Warning: frames that were never written are unmeasured: {len(numbers)} in all "
            f"({some(numbers, 6)}, counted from 0)."
        )
    return pixels
