"""`python -m aggcast`, which unlike the `aggcast` command has the working folder on its path."""

import sys

from aggcast.shadowing import check_packages

try:
    check_packages()
except ImportError as error:
    sys.exit(f"error: {error}")

from aggcast.cli import main

main()
