"""`python -m newtonmodel` is the `newtonmodel` command."""

import sys

from newtonmodel.cli import main

if __name__ == "__main__":
    sys.exit(main())
