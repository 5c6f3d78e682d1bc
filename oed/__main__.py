"""`python -m oed` is the `oed` program."""

import sys

from oed.cli import main

if __name__ == "__main__":
    sys.exit(main())
