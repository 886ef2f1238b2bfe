"""The released name of `prmeasured.challenges`."""

import sys

from prmeasured import challenges

sys.modules[__name__] = challenges
