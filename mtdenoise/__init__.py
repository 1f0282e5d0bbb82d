"""An image denoiser with nothing to tune, built on Malitsky–Tam resolvent splitting."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import splitting
    from .restore.api import NoiseEstimate, Solution, denoise, estimate_noise, solve
    from .tv.history import Record

__version__ = "0.6.0"
__all__ = ["NoiseEstimate", "Record", "Solution", "denoise", "estimate_noise", "solve", "splitting"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command can set up NumPy's environment before importing it.
    if name == "splitting":
        return import_module(".splitting", __name__)
    if name == "Record":
        return import_module(".tv.history", __name__).Record
    if name in __all__:
        return getattr(import_module(".restore.api", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
