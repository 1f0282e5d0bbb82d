"""`mtdenoise denoise`."""

from pathlib import Path
from typing import Annotated

from .options import MODEL, Images, Shared, option, path_option, with_shared_options
from .pipeline import execute


@with_shared_options
def denoise(
    images: Images,
    *,
    shared: Shared,
    strength: Annotated[
        float, option("Scales the smoothing; 0 leaves the pixels untouched.")
    ] = 1.0,
    sigma: Annotated[
        float | None, option("The noise's standard deviation, if known.", show_default="measured")
    ] = None,
    noise: Annotated[
        str,
        option(
            "Independent noise, or the correlated kind of cameras.", metavar="auto|white|camera"
        ),
    ] = "auto",
    chroma: Annotated[
        float | None,
        option("How much harder to smooth colour than brightness.", show_default="chosen"),
    ] = None,
    solver: Annotated[
        str, option("The fast one, Algorithm 1, or Douglas–Rachford.", MODEL, metavar="fast|pd|dr")
    ] = "fast",
    reference: Annotated[
        Path | None, path_option("A clean image, to report SNR, PSNR and SSIM.", metavar="CLEAN")
    ] = None,
    compare: Annotated[Path | None, path_option("Write a before-and-after sheet.")] = None,
) -> None:
    """Remove the noise from pictures, with nothing to tune.

    Measures the noise, chooses the parameters, and writes NAME.denoised.EXT with the input's depth
    and metadata. Any λ or --tol that you give replaces the choice. λ2, σ and tol are fractions
    of the full range for integer images.
    """
    own = {"strength": strength, "sigma": sigma, "noise": noise, "chroma": chroma, "solver": solver}
    execute(images, shared, own | {"automatic": True}, {"reference": reference, "compare": compare})
