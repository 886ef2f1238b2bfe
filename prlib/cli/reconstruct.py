"""The released name of `prmeasured.commands.reconstruct`."""

import sys

from prmeasured.commands import reconstruct

sys.modules[__name__] = reconstruct
