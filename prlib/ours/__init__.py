"""Steps of our own, which are not in the paper: the default, its polish, and `Adaptive`."""
