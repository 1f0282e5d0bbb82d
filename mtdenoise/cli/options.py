"""The options that `run` and `denoise` share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from ..files.picture import MAX_PIXELS
from ..restore.settings import MAX_ITER
from . import kinds

MODEL, OUTPUT, BATCH, STACKS = "Model and solver", "Output", "Batches", "Stacks and large images"


Images = Annotated[list[Path] | None, kinds.argument("IMAGE")]


def _show_help(context: typer.Context, wanted: bool) -> bool:
    if wanted:
        typer.echo(context.get_help())
        raise typer.Exit
    return wanted


# Typer's own --help is listed with "<bool>", as if it took a value.
Help = Annotated[
    bool,
    kinds.flag(
        "Show this message and exit.", None, "--help", "-h", callback=_show_help, is_eager=True
    ),
]
Seed = Annotated[int, kinds.count("Seed of the added noise.")]
Quiet = Annotated[bool, kinds.flag("Print only errors and warnings.", None, "--quiet", "-q")]
Grey = Annotated[bool, kinds.flag("Turn colour to grey first.", None, "--grey")]


@dataclass(frozen=True)
class SharedOptions:
    lambda1: Annotated[
        float | None, kinds.number("Pull towards zero; scales brightness by 1/(1 + λ1).", MODEL)
    ] = None
    lambda2: Annotated[
        float | None, kinds.fraction("Weight of the total variation: the smoothing.", MODEL)
    ] = None
    lambda3: Annotated[
        float | None, kinds.number("Extra quadratic smoothing, which softens edges.", MODEL)
    ] = None
    lambda4: Annotated[
        float | None, kinds.number("Stiffness of gentle slopes; inf is plain TV.", MODEL)
    ] = None
    gamma: Annotated[
        float | None,
        kinds.number(
            "Relaxation: in (0, 1) for pd, (0, 2) for dr and fast.",
            MODEL,
            usually="0.99, or 1.8 for fast",
        ),
    ] = None
    tol: Annotated[
        float | None,
        kinds.fraction("RMS distance to the exact minimiser to prove; 0 runs --max-iter.", MODEL),
    ] = None
    max_iter: Annotated[int, kinds.count("Most iterations to take.", MODEL)] = MAX_ITER
    output: Annotated[
        str | None,
        kinds.typed_path(
            "The result, instead of NAME.denoised.EXT; DIR/ is a folder, and - standard output.",
            OUTPUT,
            "--output",
            "-o",
        ),
    ] = None
    format: Annotated[
        str | None,
        kinds.text(
            "png, jpg, tiff, webp, bmp, pnm, gif, avif, heic, npy, zarr, fits, nii or exr.",
            OUTPUT,
            metavar="NAME",
            usually="the input's",
        ),
    ] = None
    quality: Annotated[
        int | None, kinds.count("Quality of a lossy format, 1 to 100.", OUTPUT, usually="95")
    ] = None
    strip: Annotated[
        bool, kinds.flag("Drop metadata that display does not need.", OUTPUT, "--strip")
    ] = False
    log: Annotated[Path | None, kinds.path("Write a CSV row for each iteration here.", OUTPUT)] = (
        None
    )
    plot: Annotated[
        Path | None, kinds.path("Draw the run as a chart (needs Matplotlib).", OUTPUT)
    ] = None
    json: Annotated[
        bool, kinds.flag("Print a JSON line for each file to standard output.", OUTPUT, "--json")
    ] = False
    quiet: Quiet = False
    help: Help = False
    out_dir: Annotated[
        Path | None, kinds.path("Write here, mirroring the input folders.", BATCH, metavar="DIR")
    ] = None
    recursive: Annotated[
        bool, kinds.flag("Look in subfolders too.", BATCH, "--recursive", "-r")
    ] = False
    skip_existing: Annotated[
        bool, kinds.flag("Pass over files whose output exists.", BATCH, "--skip-existing")
    ] = False
    jobs: Annotated[
        int | None,
        kinds.count("Files to work on at once.", BATCH, "--jobs", "-j", usually="one per thread"),
    ] = None
    threads: Annotated[
        int | None, kinds.count("Threads in all.", BATCH, usually="one per core")
    ] = None
    max_pixels: Annotated[
        int, kinds.count("Refuse to decode more pixels than this at once.", BATCH)
    ] = MAX_PIXELS
    axes: Annotated[
        str | None,
        kinds.text(
            "Name the axes, from T, C, Z, Y, X, S (colour) and I (separate).",
            STACKS,
            metavar="LETTERS",
        ),
    ] = None
    spacing: Annotated[
        str | None, kinds.text("Voxel size, one number per spatial axis.", STACKS, metavar="Z,Y,X")
    ] = None
    planes: Annotated[bool, kinds.flag("Denoise a volume slice by slice.", STACKS, "--planes")] = (
        False
    )
    alpha_as_data: Annotated[
        bool,
        kinds.flag(
            "Denoise the band marked as alpha, such as infrared.", STACKS, "--alpha-as-data"
        ),
    ] = False
    layers: Annotated[
        str | None,
        kinds.text(
            "The FITS extensions or EXR layers to denoise. The others pass through.",
            STACKS,
            metavar="NAME,...",
            usually="those that are pictures",
        ),
    ] = None
    scheduler: Annotated[
        str | None, kinds.text("Send the work to this Dask scheduler.", STACKS, metavar="ADDRESS")
    ] = None


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `SharedOptions`, and hand them to the command as `shared`."""
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "shared"]
    added = inspect.signature(SharedOptions).parameters

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        command(shared=SharedOptions(**{name: values.pop(name) for name in added}), **values)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *added.values())]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper
