"""`mtdenoise run`."""

from pathlib import Path
from typing import Annotated

from ..jobs.purposes import Experiment
from . import kinds
from .options import MODEL, OUTPUT, Grey, Images, Seed, SharedOptions, with_shared_options
from .pipeline import execute


@with_shared_options
def run(
    images: Images = None,
    *,
    shared: SharedOptions,
    sigma: Annotated[
        float, kinds.fraction("Standard deviation of the noise to add; 0 adds none.")
    ] = 0.05,
    seed: Seed = 0,
    grey: Grey = False,
    solver: Annotated[
        str, kinds.word("pd (Simi and Tam's Algorithm 1), dr (Douglas–Rachford) or fast.", MODEL)
    ] = "pd",
    stop: Annotated[
        str,
        kinds.word(
            "Apply --tol to the error bound, or to the paper's residual.",
            MODEL,
            metavar="bound|paper",
        ),
    ] = "bound",
    start: Annotated[
        str,
        kinds.word(
            "Start from the noisy image, or from zero as the paper does.",
            MODEL,
            metavar="input|zero",
        ),
    ] = "input",
    save_noisy: Annotated[
        Path | None, kinds.path("Also write the image with its added noise.", OUTPUT)
    ] = None,
) -> None:
    """Add noise to a clean image, restore it, and log the SNR.

    This is the experiment of Simi and Tam's paper, arXiv:2412.12607. Each IMAGE is a file, a
    folder, a Zarr store, or - for standard input. For a picture that is noisy already, use
    mtdenoise denoise instead.

    Writes NAME.denoised.EXT, and the log NAME.denoised.csv beside it. λ1 to λ4 default to the
    paper's 0.01, 0.05, 0.0001 and 10, and --tol to 0.001 (0.0001 under --stop paper). λ2, σ and
    tol are fractions of the full range for integer images, or levels, as in 15levels.
    """
    execute(
        images,
        shared,
        {"solver": solver, "stop": stop, "start": start},
        {"always_log": True, "save_noisy": save_noisy},
        Experiment(sigma, seed, grey),
    )
