"""The schedule that `step=None` stands for."""

from prlib.adaptive import Adaptive
from prlib.schedule import Step

RECOMMENDED = Adaptive()


def or_recommended(step: Step | None) -> Step:
    """`step` once checked, or the recommended schedule for None."""
    if step is None:
        return RECOMMENDED
    if not isinstance(step, Step) or not step.iterations:
        raise ValueError(f"step must hold an iteration or more, as in HIO(130) + ER(10): {step!r}")
    return step
