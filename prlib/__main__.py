"""`python -m prlib` is the `prlib` command."""

import sys

from prlib.cli import main

if __name__ == "__main__":
    sys.exit(main())
