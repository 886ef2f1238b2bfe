"""Input checks. Each returns a clean copy, or raises a ValueError that names cause and remedy."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prlib.plumbing import memory

T = TypeVar("T")
Shape = tuple[int, ...]
BYTES_PER_PIXEL = 128  # a problem and one reconstruction of it, with room for temporaries
GAP_CODES = (2**31 - 1, 2**32 - 2, 2**32 - 1)  # what detectors write where they have no pixel


def count(name: str, value: Any, least: int = 0) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def number(name: str, value: Any, least: float = -math.inf) -> float:
    """A finite real number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if float(value) < least:
        raise ValueError(f"{name} must be at least {least:g}, not {value!r}")
    return float(value)


def listed(text: str, kind: type = int) -> Any:
    """One number, or a tuple of several with commas between. A notebook may add brackets."""
    values = tuple(map(kind, text.strip("()[] ").split(",")))
    return values if "," in text else values[0]


def choice(name: str, value: T, options: Sequence[Any]) -> T:
    """One of `options`."""
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def pixel_limit() -> int:
    """The most pixels of one array or `Problem` on this machine, or in this job or container."""
    return max(256**3, memory.limit() // BYTES_PER_PIXEL)


def fits_in_memory(name: str, shape: Shape) -> None:
    """Refuse a shape before anything of its size is allocated."""
    if math.prod(shape) > pixel_limit():
        raise ValueError(
            f"{name}: shape {shape} is too large, as the limit in this machine's memory is "
            f"{pixel_limit():,} pixels; cut out the part around the peak (--crop)"
        )


def array(name: str, values: ArrayLike, shape: Shape | None = None) -> NDArray[Any]:
    """Numbers in at most three dimensions. Axes of length 1 need not match `shape`."""
    values = np.asarray(values)
    if values.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, not {values.dtype}")
    sides = values.squeeze().shape
    if shape is not None:
        if sides != tuple(n for n in shape if n != 1):
            raise ValueError(
                f"{name} has shape {values.shape} but the data have {shape}; "
                "give both on the same grid"
            )
        return values.reshape(shape)
    if not 1 <= len(sides) <= 3 or values.size == 0:
        raise ValueError(f"{name} has shape {values.shape}; give a 2D or 3D array")
    fits_in_memory(name, values.shape)
    return values


def field(name: str, values: ArrayLike, shape: Shape | None = None) -> NDArray[Any]:
    """Finite real or complex values."""
    values = array(name, values, shape)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or infinite values; replace them with numbers")
    kind = values.dtype.kind
    single = kind in "fc" and np.finfo(values.dtype).bits <= 32
    return values.astype(
        np.result_type("f4" if single else "f8", "c8" if kind == "c" else "f4"), "C"
    )


def mask(name: str, values: ArrayLike, shape: Shape) -> NDArray[Any]:
    """True where `values` is not zero."""
    values = array(name, values, shape)
    if np.isnan(values).any():
        raise ValueError(f"{name} holds NaN; use 1 and 0")
    return np.ascontiguousarray(values != 0)


def support(values: ArrayLike, shape: Shape) -> NDArray[Any]:
    """A mask with at least one pixel."""
    inside = mask("support", values, shape)
    if not inside.any():
        raise ValueError("the support is empty; mark the pixels where the object may lie")
    return inside


def gaps(values: NDArray[Any]) -> NDArray[Any]:
    """Where a detector marked a pixel as unmeasured: by NaN, an extreme value or a negative one."""
    if values.dtype.kind == "b":
        return np.zeros(values.shape, bool)
    if values.dtype.kind in "iu":
        found = np.isin(values, GAP_CODES)
        if (limits := np.iinfo(values.dtype)).bits >= 16:
            found |= (values == limits.max) | (values == (limits.min or limits.max))
    else:
        found = ~np.isfinite(values) | (np.abs(values) == np.finfo(np.float32).max)
        # Text and MATLAB files turn counts into floats, and their gap codes along with them.
        found |= np.isin(values, np.array(GAP_CODES).astype(np.result_type(values, "f4")))
    if (values < 0).any():
        # Among counts, -1 and -2 mark gaps, unless noise runs on through them to -3.
        rest = values[~found]
        if (rest % 1 == 0).all() and not np.isin((-1, -2, -3), rest[rest < 0]).all():
            found |= (values == -1) | (values == -2)
        found |= np.isin(values, _markers(values[~found]))
    return found


def _markers(values: NDArray[Any]) -> NDArray[Any]:
    """The negative values that mark gaps, as against those that background subtraction leaves."""
    levels, counts = np.unique(values[values < 0], return_counts=True)
    coded, whole = np.isin(levels, (-1, -2)), levels == np.round(levels)
    if not levels.size:
        return levels
    if np.count_nonzero(~coded) > 1 or np.isin((-1, -2, -3), levels).all():
        # Among noise, a marker stands out by its number.
        usual = np.maximum(np.r_[1, counts[:-1]], np.r_[counts[1:], 1])
        apart = np.diff(levels, append=0) > 1 if whole.all() else whole
        return levels[apart & (counts > 10 * usual)]
    # Counts less a constant are evenly spaced, and their lowest rung is no marker.
    values = values.astype(float)
    first = values[values > 0].min(initial=values.max())
    rungs = [*levels, first, values[values > first].min(initial=values.max())]
    if np.allclose(np.diff(rungs), rungs[-1] - rungs[-2], rtol=1e-3, atol=0):
        return levels[:0]
    return levels[whole | (values == 0).any()]


def measurements(
    name: str,
    values: ArrayLike,
    missing: ArrayLike | None = None,
    invert_with: str = "missing=~mask",
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Non-negative values, zero where unmeasured, and the mask of those unmeasured pixels.

    Gaps join the mask. Small negative values, as background subtraction leaves, count as zero.
    """
    unmeasured = np.ma.getmask(values)  # type: ignore[arg-type]
    values = real(name, array(name, values))
    unmeasured = np.ascontiguousarray(unmeasured | gaps(values))
    values = values.astype(float, order="C")
    values[unmeasured] = 0
    if missing is not None:
        masked = mask("the mask", missing, values.shape)
        right_way_round("the mask", masked, values, invert_with)
        unmeasured |= masked
        values[masked] = 0
    return signal(name, values), unmeasured


def real(name: str, values: NDArray[Any]) -> NDArray[Any]:
    """Values with no phase."""
    if values.dtype.kind == "c":
        raise ValueError(f"{name}: the values are complex; give their modulus")
    return values


def right_way_round(name: str, masked: NDArray[Any], values: NDArray[Any], remedy: str) -> None:
    """Refuse a mask that seems to mark the good pixels."""
    if masked.mean() > 0.5:
        positive = np.maximum(values, 0)
        if positive[masked].sum() > positive.sum() / 2:
            raise ValueError(
                f"{name} discards {masked.mean():.0%} of the pixels and most of the signal; "
                f"1 must mean unmeasured, so if it means good here, use {remedy}"
            )


def some_signal(name: str, values: NDArray[Any]) -> None:
    """Refuse values of which none is above zero."""
    if not values.max() > 0:
        raise ValueError(f"{name}: there is no signal, as no measured value is above zero")


def signal(name: str, values: NDArray[Any]) -> NDArray[Any]:
    """Values of which some are above zero. Small negative ones become zero."""
    some_signal(name, values)
    if -values.min() > values.max() / 10:
        raise ValueError(
            f"{name}: values go down to {values.min():g}, too far for background subtraction; "
            "give linear data, and mask bad pixels"
        )
    return np.maximum(values, 0)
