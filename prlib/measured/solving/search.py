"""A reconstruction in progress whose support can move, and the fits that it yields."""

from dataclasses import dataclass

import numpy as np
import scipy

from prlib.measured.solving.alignment import to_middle
from prlib.measured.solving.yardsticks import Yardsticks
from prlib.problem import Array, Problem
from prlib.reconstruction import Solver
from prlib.schedule import Block

EXACT = 1e-11  # an ε that only single precision's rounding explains
NEGLIGIBLE = 3e-4  # the ε of an error of 1°
FLOOR = 0.7  # a fit is at the noise floor if noise explains this much of its ε


@dataclass(frozen=True, eq=False)
class Fit:
    """An object, as its `values` inside `support`. `noise` is the part of its ε that is noise."""

    values: Array
    support: Array
    epsilon: float
    noise: float
    blob: float

    @property
    def object(self) -> Array:
        f = np.zeros(self.support.shape, self.values.dtype)
        f[self.support] = self.values
        return f

    @property
    def pixels(self) -> int:
        return self.values.size

    @property
    def explained(self) -> float:
        """The share of ε that is noise, so 1 if no object could fit better."""
        return 1.0 if self.epsilon < EXACT else min(1.0, self.noise / self.epsilon)

    @property
    def score(self) -> float:
        """What ranks fits on different supports: the lower the better.

        Free pixels lower ε whether they are right or not, so each is charged for. That alone
        would favour a few pixels that fit nothing, so the score soars as ε nears a blob's.
        """
        misfit = max(self.epsilon - self.noise, 0)
        if not misfit < self.blob:
            return np.inf if np.isnan(misfit) else 1e9 * (1 + misfit)
        # Akaike's correction: a pixel holds two unknowns, and an amplitude gives one equation.
        charge = self.pixels * np.exp(4 * self.pixels / self.support.size)
        return (misfit + self.noise / 2 + NEGLIGIBLE) * charge / (1 - misfit / self.blob) ** 4


class Search(Solver):
    """A solver that stays inside the problem's support, and logs each fit's size and ε."""

    def __init__(self, problem: Problem, seed: tuple[int, int], keep: str = "last") -> None:
        super().__init__(problem, seed=seed, keep=keep)
        self.bound, self.yardsticks = problem.support, Yardsticks(problem)
        self.log: list[tuple[int, float]] = []

    @property
    def support(self) -> Array:
        return self.engine.problem.support

    def restart(self, fit: Fit | None = None) -> None:
        """Go on from `fit`, or else from new random phases."""
        engine = self.engine
        self._F = engine.random_start(self.rng) if fit is None else engine.spectrum(fit.object)
        self._estimate, self._plan = self._F.copy(), None
        self.set_support(self.bound if fit is None else fit.support)

    def projected(self) -> Array:
        """P_A f in the engine's units: an object that has the measured amplitudes."""
        return scipy.fft.ifftn(self.engine.P_A(self._F), overwrite_x=True)

    def keep_brightest(self, pixels: int, blur: float = 0) -> None:
        """Move the support to so many pixels: those where the blurred |P_A f| is largest."""
        modulus = np.abs(self.projected())
        if blur:
            modulus = scipy.ndimage.gaussian_filter(modulus, blur, mode="wrap", truncate=2.5)
        least = np.partition(modulus[self.bound], -pixels)[-pixels]
        self.set_support(self.bound & (modulus >= least))

    def flatten(self, quantile: float, times: int) -> None:
        """ER in which P_S also cuts the modulus down to this quantile of itself."""
        for _ in range(times):
            f = self.projected()
            modulus = np.abs(values := f[self.support])
            cap = np.quantile(modulus, quantile)
            f[...] = 0
            f[self.support] = values * (cap / np.maximum(modulus, cap or 1))
            self._F[...] = scipy.fft.fftn(f, overwrite_x=True)

    def halve(self) -> None:
        """Clear the object on one side of a random plane through its middle."""
        f, normal = scipy.fft.ifftn(self._F), self.rng.normal(size=self._F.ndim)
        rolls = zip(to_middle(np.abs(f)), f.shape, strict=True)
        axes = np.ix_(*((np.arange(n) + roll) % n - n // 2 for roll, n in rolls))
        side = sum(weight * axis for weight, axis in zip(normal, axes, strict=True))
        self._F[...] = scipy.fft.fftn(f * (side >= 0))

    @np.errstate(all="ignore")
    def polished(self, polish: Block) -> Fit:
        """The minimum of ε that is nearest to the estimate. The search is left as it is."""
        engine, F = self.engine, self._estimate.copy()
        polish.advance(engine, F, polish.n, self.rng)
        values = engine.object(F, supported=True)[self.support]
        noise = self.yardsticks.noise(F * engine.scale)
        fit = Fit(values, self.support, engine.epsilon(F), noise, self.yardsticks.blob)
        self.log.append((fit.pixels, fit.epsilon))
        return fit
