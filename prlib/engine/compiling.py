"""Compiling with Numba, through a cache that saves time when it can and is never needed."""

import pickle
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core.caching import FunctionCache

INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
if INTERPRETED:
    warnings.warn(
        "NUMBA_DISABLE_JIT is set, so prlib iterates in plain Python, hundreds of times slower; "
        "unset it unless you are debugging",
        stacklevel=1,
    )


class _OptionalCache(FunctionCache):
    """Numba's own cache lets a full quota or a damaged file stop the call."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._forget()  # the index is written first, and could now point to older code

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached in the user's folder so that nothing is written into the package."""

    def decorate(function: Callable[..., Any]) -> Any:
        if INTERPRETED:
            return np.errstate(all="ignore")(function)  # compiled, it divides by 0 in silence
        kernel = numba.njit(error_model="numpy", nogil=True, **options)(function)
        config: Any = numba.config
        chosen = config.CACHE_DIR
        config.CACHE_DIR = chosen or platformdirs.user_cache_dir("prlib")
        try:
            # Numba would fall back on the package's own folder.
            Path(config.CACHE_DIR).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=config.CACHE_DIR).close()
            kernel._cache = _OptionalCache(function)
        except (OSError, RuntimeError):  # nowhere to write: compile in every process
            pass
        finally:
            config.CACHE_DIR = chosen
        return kernel

    return decorate
