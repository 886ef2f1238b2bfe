"""The released name of `prmeasured.calibration`."""

import sys

from prmeasured import calibration

sys.modules[__name__] = calibration
