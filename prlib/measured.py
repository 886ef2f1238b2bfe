"""The released name of `prmeasured`. It gives the same modules, and not copies."""

import sys

import prmeasured
from prmeasured import *  # noqa: F403 (for type checkers)

for _name, _module in list(sys.modules.items()):
    if _name.partition(".")[0] == "prmeasured":
        sys.modules[f"prlib.{_name.removeprefix('pr')}"] = _module
sys.modules["prlib.measured.saving"] = prmeasured.saving
