import pytest
from hypothesis import settings

from prlib import Problem, objects

# The same examples on every run. No deadline, as the first call compiles the kernels.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def small():
    return Problem.from_object(objects.phase_object_1(32, strength=0.5))
