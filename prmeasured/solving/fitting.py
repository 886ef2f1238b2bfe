"""Fitting what the phases leave open: the blur, a scan's uneven gain, and the support's size."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from prlib.problem import Array
from prmeasured.instrument import Instrument
from prmeasured.solving.search import EXACT, QUICK_POLISH, Fit, Search, first_size, score

# These were set on the design cases of `challenges`, and checked on the measured patterns.
WIDEST = 1.5  # pixels: a wider blur leaves no fringes in a pattern that is oversampled twice
NARROWEST = 0.15  # pixels: a blur of this width moves 2% of the photons
OVERSTEP = 2  # the object takes up about half of each change of the blur
PROMISING = (0.02, 0.001)  # the share of ε that a first step must promise, and a later one
CALLED_FOR = 0.85  # of ε: a blur or a gain is kept if it brings ε below this
LIKELY_BLUR = 0.6  # pixels: the width to try, before one has been fitted
ROUNDS = 5  # of fitting the instrument and the object in turn
REPEATED = 3.0  # how many times more the fine misfit must add up over the frames than cancel
SCATTER = 0.1  # of a detector's gain from pixel to pixel, as presumed where there are few photons
SMOOTH = 2.0  # pixels: over this width a gain cannot be told from the object
STRIDE, FINEST, SAVING = 0.92, 0.01, 0.995  # of the search along the support's size
LEAP, FURTHER = 0.8, 0.98  # the like, of the quicker one
WORTH = 15  # times its share of the cost: the power from which a pixel earns its place


def refined(search: Search, fit: Fit) -> Fit:
    """A fit from other data or another model, with the size and instrument that suit these."""

    def under(instrument: Instrument) -> Fit:
        search.engine.use(instrument)
        return search.fitted(fit.turned, fit.pixels)

    plain = resized(search, under(Instrument(search.blur or ())))
    presumed = fit.instrument.blurs and search.blur is None
    other = calibrated(search, under(fit.instrument) if presumed else plain)
    return plain if other is plain else called_for(search, resized(search, other), plain)


def called_for(search: Search, fit: Fit, plain: Fit) -> Fit:
    """`fit`, if its instrument does clearly better than the `plain` one, without what is idle."""
    if not fit.score < CALLED_FOR * plain.score:
        return plain
    if search.blur is None and 0 < max(fit.instrument.blur, default=0) < NARROWEST:
        search.resume(replace(fit, instrument=fit.instrument._replace(blur=())))
        return search.polished(QUICK_POLISH)
    return fit


def resized(search: Search, fit: Fit) -> Fit:
    """Drop the faintest pixels or add the next, for as long as that lowers the score."""
    search.engine.use(fit.instrument)
    factor, most = STRIDE, max(fit.pixels, first_size(search.bound))
    while abs(factor - 1) > FINEST:
        other = search.fitted(fit.object, int(np.clip(round(fit.pixels * factor), 1, most)))
        if other.score < SAVING * fit.score:
            fit = other
        else:
            factor = 1 / factor if factor < 1 else factor**-0.4
    return fit


def trimmed(search: Search, fit: Fit) -> Fit:
    """A quicker `resized` for a solid body, whose pixels are plainly worth their cost or not."""
    engine, most = search.engine, max(fit.pixels, first_size(search.bound))
    engine.use(fit.instrument)
    while True:
        f = engine.transforms.inverse(engine.P_A(engine.spectrum(fit.object)))[search.bound]
        power = (np.maximum(f, 0) if fit.constraint == "positive" else np.abs(f)) ** 2
        worth = np.count_nonzero(power > WORTH * fit.cost * engine.energy / fit.pixels)
        pixels = np.clip(worth, LEAP * fit.pixels, min(most, fit.pixels / LEAP))
        before, fit = fit, min(fit, search.fitted(fit.object, max(1, round(pixels))), key=score)
        if not fit.score < FURTHER * before.score:
            return fit


def calibrated(search: Search, fit: Fit) -> Fit:
    """The fit with a gain and then a blur, each if the data call for it. Else `fit` itself."""
    for propose in (_with_gain, _with_blur) if fit.epsilon > EXACT else ():
        trial = fit
        for done in range(ROUNDS):
            search.resume(trial)
            if (instrument := propose(search, search.engine.spectrum(trial.object), done)) is None:
                break
            search.engine.use(instrument)
            trial = search.polished(QUICK_POLISH)
        known = fit.instrument.blurs if propose is _with_blur else fit.instrument.gain is not None
        if trial.epsilon < (1 if known else CALLED_FOR) * fit.epsilon:
            fit = trial
    return fit


def _with_gain(search: Search, F: Array, done: int) -> Instrument | None:
    """Each detector pixel's gain, from the amplitudes and their model in all the frames."""
    engine, axis = search.engine, search.frames_axis
    if axis is None:
        return None
    instrument, model = engine.instrument, engine.modelled(F) * (engine.data >= 0)
    adding, cancelling = search.residual.over_frames(model * engine.scale, axis)
    if instrument.gain is None and not adding > REPEATED * cancelling:
        return None
    model /= 1 if instrument.gain is None else np.sqrt(instrument.gain)
    misfit = (engine.data - model) * (model > 0)
    excess, weight = ((model * each).sum(axis, keepdims=True) for each in (misfit, model))
    # An amplitude's gain scatters half as much. Dim pixels are drawn towards a gain of 1.
    weight += np.mean(misfit**2) / (SCATTER / 2) ** 2 + np.finfo(model.dtype).tiny
    trust = 1 - weight.min() / weight
    smoothed = partial(scipy.ndimage.gaussian_filter, sigma=SMOOTH, mode="wrap")
    smooth = smoothed(excess / weight) / np.maximum(smoothed(trust), 1e-6)
    return instrument._replace(gain=np.maximum(1 + excess / weight - trust * smooth, SCATTER) ** 2)


def _with_blur(search: Search, F: Array, done: int) -> Instrument | None:
    """Better widths for the spectrum F, if they promise to remove enough of ε.

    Widening a blur by a variance v adds v/2 times the second difference of the pattern. So this
    is one step of Gauss and Newton, with the pattern's scale as a further unknown.
    """
    if search.blur is not None:
        return None
    engine = search.engine
    A, model, gain = engine.data, engine.modelled(F), engine.instrument.gain
    even = model**2 / (1 if gain is None else gain)
    # An error in the intensity, over this sum, is the error in the amplitude.
    weight = np.divide(1, A + model, out=np.zeros_like(A), where=(A >= 0) & (A + model > 0))
    misfit, weight = ((A - model) * (weight > 0)).ravel(), weight * (1 if gain is None else gain)
    rows = np.empty((A.ndim + 1, A.size), A.dtype)
    rows[0] = (even * weight).ravel()
    for axis, row in enumerate(rows[1:]):
        row[:] = (((np.roll(even, 1, axis) + np.roll(even, -1, axis)) / 2 - even) * weight).ravel()
    normal, right = (rows @ rows.T).astype(float), (rows @ misfit).astype(float)
    before = np.square(engine.instrument.blur or (0.0,) * A.ndim)
    step = np.linalg.lstsq(normal, right)[0]
    step[1:] = np.clip(before + step[1:], 0, WIDEST**2) - before
    promise = (2 * step @ right - step @ normal @ step) / (misfit @ misfit or 1)
    widths = np.sqrt(np.clip(before + (OVERSTEP if before.any() else 1) * step[1:], 0, WIDEST**2))
    if promise < PROMISING[done > 0] or (done and widths.round(3).max() < NARROWEST):
        return None
    return engine.instrument._replace(blur=tuple(widths.round(3).tolist()))
