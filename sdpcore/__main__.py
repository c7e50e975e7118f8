"""``python -m sdpcore``."""

import sys

from sdpcore.cli import main

if __name__ == "__main__":
    sys.exit(main())
