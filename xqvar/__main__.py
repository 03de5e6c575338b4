"""``python -m xqvar``."""

import sys

from xqvar.cli import main

if __name__ == "__main__":
    sys.exit(main())
