"""`python -m smartnb`."""

import sys

from smartnb.cli import main

if __name__ == "__main__":
    sys.exit(main())
