"""The paper's engine, with what measured data need: a blur, real objects and a moving support."""

from collections.abc import Callable, Iterable

import numpy as np

from prlib.engine import Coefficients, Engine, Fill, kernels
from prlib.problem import Array, Problem
from prmeasured.instrument import IDEAL, Instrument, kernel
from prmeasured.solving import kernels as more
from prmeasured.solving.alignment import inverted
from prmeasured.solving.transforms import Transforms

PRUNED = 10_000  # pixels: on a smaller grid, skipping lines saves less than planning it costs


class ModelEngine(Engine):
    """P_A and ε follow the `instrument`. While `moving` is set, that stands in for P_S.

    It works in single precision, and holds only `half` of a real object's spectrum.
    """

    moving: Callable[[Array], None] | None = None

    def __init__(self, problem: Problem) -> None:
        self.half, self.shape = problem.constraint is not None, problem.shape
        self.transforms = Transforms(self.shape, self.half)
        self.rows = self.transforms.rows
        super().__init__(problem, "single")
        self.data = self.A
        self.energy = float(np.sum(np.maximum(self.A, 0) ** 2, dtype=float)) / self.A.size
        self.use(IDEAL)

    def use(self, instrument: Instrument) -> None:
        self.instrument, A = instrument, self.data
        self.kernels = [kernel(width) for width in instrument.blur]
        if instrument.gain is not None:
            A = A / np.sqrt(instrument.gain, dtype=self.real)
        if self.half:  # the two pixels of a pair measure one amplitude, and either will do
            other = inverted(A)
            A = np.where(np.minimum(A, other) < 0, np.maximum(A, other), (A + other) / 2)
        self.A = np.ascontiguousarray(A[: self.rows])

    def set_support(self, support: Array) -> None:
        """The pruned transforms are planned only when they are next needed."""
        self.support, self.axes = support, []

    @property
    def pruned(self) -> bool:
        """Whether the paper's engine can do P_S, which skips the lines outside the support."""
        if self.moving or self.support.size < PRUNED or self.support.ndim == 1:
            return False
        if not self.axes:
            super().set_support(self.support)
        return True

    def spectrum(self, f: Array) -> Array:
        f = np.asarray(f) / self.scale
        return self.transforms.forward((f.real if self.half else f).astype(self.transforms.values))

    def object(self, F: Array, supported: bool = False) -> Array:
        f = self.transforms.inverse(F.copy())
        return (self._inside(f) if supported else f) * self.scale

    def random_start(self, rng: np.random.Generator) -> Array:
        F = super().random_start(rng)
        return self.transforms.forward(self.transforms.inverse(F)) if self.half else F

    def _inside(self, f: Array) -> Array:
        f *= self.support
        return np.maximum(f, 0, out=f) if self.problem.constraint == "positive" else f

    def convolved(self, values: Array, kernels: list[Array]) -> Array:
        """An object's values or a spectrum's, convolved along each axis with its kernel."""
        if len(values) == self.shape[0]:
            return more.convolved(values, kernels)
        reach = kernels[0].size // 2
        return more.convolved(self._rows(values, -reach, self.rows + reach), kernels)[reach:-reach]

    def _rows(self, half: Array, first: int, end: int) -> Array:
        """These rows of a symmetric array, given its first half."""
        side = self.shape[0]
        rows = np.arange(first, end) % side
        values, beyond = half[np.minimum(rows, side - rows)], rows >= self.rows
        values[beyond] = inverted(values[beyond], 1)
        return values

    def power(self, F: Array) -> Array:
        return more.power(self._floats(F)).reshape(F.shape)

    def amplitudes(self, F: Array) -> Array:
        if not self.instrument.blurs:
            return self.A.reshape(-1)
        power = self.power(F)
        blurred = self.convolved(power, self.kernels)
        return more.unblurred(self.A.reshape(-1), power.reshape(-1), blurred.reshape(-1))

    def modelled(self, F: Array) -> Array:
        """The amplitudes that the instrument would record of F, on the whole grid."""
        power = self.power(F)
        if self.instrument.blurs:
            power = self.convolved(power, self.kernels)
        if self.half:
            power = self._rows(power, 0, self.shape[0])
        return np.sqrt(self.instrument._replace(blur=()).recorded(power), dtype=self.real)

    def epsilon(self, F: Array) -> float:
        if self.half or self.instrument.blurs or self.instrument.gain is not None:
            F = self.modelled(F).astype(self.dtype)
        return float(kernels.epsilon(self._floats(F), self.data.reshape(-1)))

    def iterate(self, F: Array, coefficients: Iterable[Coefficients]) -> None:
        if not self.instrument.blurs and self.pruned:
            return super().iterate(F, coefficients)
        G = np.empty_like(F)
        for row in np.array(list(coefficients), self.real):
            G.fill(0)
            kernels.update(self._floats(F), self.amplitudes(F), 0, self._floats(G), row)
            F += self.P_S(G, out=G)

    def _projected(self, F: Array, out: Array, fill: Fill | None) -> Array:
        if self.pruned or not fill:
            return super()._projected(F, out, fill)
        fill(self._floats(F), self.amplitudes(F), self._floats(out))
        return self.P_S(out, out=out)

    def P_S(self, F: Array, out: Array | None = None) -> Array:
        if self.pruned:
            return super().P_S(F, out)
        out = np.empty_like(F) if out is None else out
        if out is not F:
            out[...] = F
        self.transforms.through(out, self.moving or self._inside)
        return out
