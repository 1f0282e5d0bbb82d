"""`mtdenoise denoise`."""

from pathlib import Path
from typing import Annotated

from ..jobs.purposes import Cleaning
from . import kinds
from .options import MODEL, OUTPUT, Images, SharedOptions, with_shared_options
from .pipeline import execute


@with_shared_options
def denoise(
    images: Images = None,
    *,
    shared: SharedOptions,
    strength: Annotated[
        float, kinds.number("Scales the smoothing; 0 leaves the pixels untouched.")
    ] = 1.0,
    sigma: Annotated[
        float | None,
        kinds.fraction("The noise's standard deviation, if known.", show_default="measured"),
    ] = None,
    noise: Annotated[
        str,
        kinds.word(
            "Independent noise, or the correlated kind of cameras.", metavar="auto|white|camera"
        ),
    ] = "auto",
    chroma: Annotated[
        float | None,
        kinds.number("How much harder to smooth colour than brightness.", show_default="chosen"),
    ] = None,
    solver: Annotated[
        str,
        kinds.word("The fast one, Algorithm 1, or Douglas–Rachford.", MODEL, metavar="fast|pd|dr"),
    ] = "fast",
    reference: Annotated[
        Path | None,
        kinds.path("A clean image, to report SNR, PSNR and SSIM.", OUTPUT, metavar="CLEAN"),
    ] = None,
    compare: Annotated[Path | None, kinds.path("Write a before-and-after sheet.", OUTPUT)] = None,
) -> None:
    """Remove the noise from pictures, with nothing to tune.

    Measures the noise, chooses the parameters, and writes NAME.denoised.EXT with the input's depth
    and metadata. Any λ or --tol that you give replaces the choice. λ2, σ and tol are fractions
    of the full range for integer images.
    """
    own = {"strength": strength, "sigma": sigma, "noise": noise, "chroma": chroma, "solver": solver}
    execute(
        images,
        shared,
        own | {"automatic": True},
        {"reference": reference, "compare": compare},
        Cleaning(),
    )
