"""Loading the C kernels, each of which is built once for every vector width."""

import functools
import os
from importlib import import_module
from pathlib import Path
from typing import Any

WIDTHS = (512, 256, 128)
WIDTH_NAMES = tuple(map(str, WIDTHS))
KERNELS = {
    "tv32": "tv._float32",
    "tv64": "tv._float64",
    "scales": "core.arrays._scales",
    "dither": "core.arrays._dither",
    "passes": "core.transforms._passes",
    "convolve": "restore.analysis.networks._convolve",
    "filter": "restore.stages.detail._filter",
    "nlbayes": "restore.stages.nlbayes._groups",
    "peaks": "restore.peaks._peaks",
    "intervals": "restore.stages.jpeg._intervals",
}
"""The module of each kernel, within the package. building/kernels.py says how they are built."""
ESSENTIAL = ("tv32", "convolve", "filter")
"""The kernels that do most of the work of a plain call. A compiler may build only some."""


def _imported(name: str) -> Any:
    try:
        return import_module(f"mtdenoise.{name}")
    except ImportError:
        return None


@functools.cache
def widths() -> list[int]:
    """Return the vector widths, in bits, that were built and can run here, widest first."""
    processor = _imported("core._processor")
    return [bits for bits in WIDTHS if processor and bits <= processor.WIDEST]


def has_avx_vnni() -> bool:
    """Whether the 256-bit filter may multiply and add in one instruction. No result changes."""
    processor = _imported("core._processor")
    return bool(processor and processor.HAS_AVX_VNNI and not os.environ.get("MTDENOISE_NO_VNNI"))


def width() -> int | None:
    """Return the vector width in use, or None for NumPy. Environment variables can limit it."""
    return _width(os.environ.get("MTDENOISE_NO_KERNEL"), os.environ.get("MTDENOISE_VECTOR_BITS"))


@functools.cache
def _width(turned_off: str | None, most: str | None) -> int | None:
    if turned_off:
        return None
    if most and most not in WIDTH_NAMES:
        raise ValueError(f"MTDENOISE_VECTOR_BITS must be 128, 256 or 512, got {most!r}")
    return next((bits for bits in widths() if bits <= int(most or bits)), None)


def missing() -> str | None:
    """Return a warning if the kernels are wanted but were not built."""
    if os.environ.get("MTDENOISE_NO_KERNEL") or all(map(kernel, ESSENTIAL)):
        return None
    return (
        f"the C kernels in {Path(__file__).parent.parent} are not built, so all runs many times "
        "slower. Install mtdenoise again with pip, and start Python outside its source folder; "
        "MTDENOISE_NO_KERNEL=1 silences this"
    )


def kernel(name: str) -> Any:
    """Return one of `KERNELS` at the width in use, or None if NumPy must do its work."""
    return _widest_built(KERNELS[name], width() or 0)


@functools.cache
def _widest_built(module: str, widest: int) -> Any:
    # An old compiler builds the narrow ones alone.
    built = (_imported(f"{module}_{bits}") for bits in widths() if bits <= widest)
    return next(filter(None, built), None)
