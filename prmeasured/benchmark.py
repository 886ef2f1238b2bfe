"""`python -m prmeasured.benchmark`: what holding half of a real object's spectrum saves."""

import timeit
import warnings
from functools import partial

import numpy as np

from prlib import HIO, Problem
from prlib.lab.bench import print_table
from prmeasured.simulation import simulate
from prmeasured.solving.search import Search


def real_objects(shapes: list[tuple[int, ...]]) -> None:
    """An iteration of `prlib reconstruct` on a real object, against one on a complex object."""
    rows, step = [], HIO(40)
    for shape in shapes:
        counts, _, support, _ = simulate(shape)
        A, pixels = np.fft.ifftshift(np.sqrt(counts)), int(support.sum())
        whole, row = np.ones(shape, bool), [" × ".join(map(str, shape))]
        for bound in (whole, support):
            with warnings.catch_warnings(action="ignore"):
                searches = [Search(Problem(A, bound, constraint=c), (0, 0)) for c in ("real", None)]
            calls = [
                partial(each.step_with, step, each.strongest(pixels))
                if bound is whole
                else partial(each.step, step)
                for each in searches
            ]
            times = np.array([[timeit.timeit(call, number=1) for call in calls] for _ in range(7)])
            row.append(f"{np.median(times[:, 0] / times[:, 1]):.2f}")
        rows.append(row)
    print_table(["real / complex", "finding a support", "on a given one"], rows)


if __name__ == "__main__":
    real_objects([(128, 128), (512, 512), (64, 64, 64)])
