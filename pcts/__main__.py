"""`python -m pcts`."""

import sys

from pcts.cli import main

if __name__ == "__main__":
    sys.exit(main())
