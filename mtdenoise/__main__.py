"""The entry point of `mtdenoise` and `python -m mtdenoise`."""

import gc
import os
import sys


def main() -> None:
    # We do our own threading. Starting BLAS's threads would only slow NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        # Imports make many objects and no garbage, so the collector is kept away from them.
        gc.disable()
        from .cli.app import run_app

        gc.freeze()
        gc.enable()
        sys.exit(run_app(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
