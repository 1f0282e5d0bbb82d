"""`mtdenoise denoise`."""

from pathlib import Path
from typing import Annotated, Any

from ..jobs.purposes import Cleaning
from . import kinds
from .options import MODEL, OUTPUT, Images, SharedOptions, with_shared_options
from .pipeline import execute

NOISE = "The noise"


@with_shared_options
def denoise(
    images: Images = None,
    *,
    shared: SharedOptions,
    strength: Annotated[
        float, kinds.number("Below 1 leaves some noise, above 1 smooths more; 0 changes nothing.")
    ] = 1.0,
    luma: Annotated[
        float, kinds.number("A strength for brightness alone; 0 removes only colour noise.")
    ] = 1.0,
    chroma: Annotated[
        float | None,
        kinds.number(
            "How much harder to smooth colour than brightness. It is chosen, but with a stated "
            "--lambda2 it is 3, or 2.5 for camera noise."
        ),
    ] = None,
    hot_pixels: Annotated[
        bool,
        kinds.flag("Repair single bright or dark pixels. Stars look alike.", None, "--hot-pixels"),
    ] = False,
    sigma: Annotated[
        float | None,
        kinds.fraction("Its standard deviation, such as 15levels, instead of measuring it.", NOISE),
    ] = None,
    noise: Annotated[
        str,
        kinds.word(
            "Its kind: auto, white (the same everywhere), photon (grows with brightness) or "
            "camera (coarse grain and blotches).",
            NOISE,
        ),
    ] = "auto",
    noise_from: Annotated[
        Path | None,
        kinds.path("Measure it on this picture, to treat a series alike.", NOISE, metavar="IMAGE"),
    ] = None,
    noise_map: Annotated[
        Path | None, kinds.path("Write its standard deviation at each place, as a TIFF.", NOISE)
    ] = None,
    model: Annotated[
        str | None,
        kinds.word(
            "detail, the default, keeps texture with a learned filter. tv is total variation "
            "alone, which stating any λ also selects.",
            MODEL,
        ),
    ] = None,
    solver: Annotated[
        str,
        kinds.word("fast, pd (Simi and Tam's Algorithm 1) or dr (Douglas–Rachford).", MODEL),
    ] = "fast",
    dtype: Annotated[
        str | None,
        kinds.word("float32 keeps the values unrounded; uint16 gives finer levels.", OUTPUT),
    ] = None,
    reference: Annotated[
        Path | None,
        kinds.path("A clean image, to report SNR, PSNR and SSIM.", OUTPUT, metavar="CLEAN"),
    ] = None,
    compare: Annotated[Path | None, kinds.path("Write a before-and-after sheet.", OUTPUT)] = None,
) -> None:
    """Remove the noise from pictures, with nothing to tune.

    Each IMAGE is a file, a folder, a Zarr store, or - for standard input. The result is
    NAME.denoised.EXT, with the input's depth and metadata.

    Give --sigma, --lambda2 and --tol in the picture's own levels, as in 15levels. For an integer
    picture, a bare number is a fraction of the full range.
    """
    settings: dict[str, Any] = {"automatic": True, "model": model, "solver": solver}
    settings |= {"strength": strength, "luma": luma, "chroma": chroma, "hot_pixels": hot_pixels}
    settings |= {"sigma": sigma, "noise": noise}
    destinations = {"reference": reference, "compare": compare, "noise_from": noise_from}
    destinations |= {"noise_map": noise_map}
    execute(images, shared, settings, destinations, Cleaning(dtype))
