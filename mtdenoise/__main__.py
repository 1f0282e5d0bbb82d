"""The entry point of `mtdenoise` and `python -m mtdenoise`."""

import gc
import os
import signal
import sys
from contextlib import suppress

from .jobs.signals import exit_on


def main() -> None:
    # We do our own threading. Starting BLAS's threads would only slow NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with exit_on(signal.SIGINT, signal.SIGTERM):
        # Imports make many objects and no garbage, so the collector is kept away from them.
        gc.disable()
        from .cli.app import run_app

        gc.freeze()
        gc.enable()
        code = run_app(sys.argv[1:])
        _drop_unwritten()
        sys.exit(code)


def _drop_unwritten() -> None:
    """What standard output refused has been reported. Python would try it again as it exits."""
    if sys.stdout:
        with suppress(OSError):
            sys.stdout.close()


if __name__ == "__main__":
    main()
