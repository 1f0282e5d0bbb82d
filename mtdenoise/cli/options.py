"""The options that `run` and `denoise` share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from ..files.picture import MAX_PIXELS
from ..restore.settings import MAX_ITER, SettingError

MODEL, OUTPUT, BATCH, STACKS = "Model and solver", "Output", "Batches", "Stacks and large images"


def option(help: str, panel: str | None = None, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel, **more)


def path_option(help: str, panel: str | None = OUTPUT, *names: str, metavar: str = "PATH") -> Any:
    return option(help, panel, *names, metavar=metavar)


Images = Annotated[
    list[Path],
    typer.Argument(
        help="Files, folders or Zarr stores; - reads standard input.",
        metavar="IMAGE",
    ),
]
Seed = Annotated[int, option("Seed of the added noise.")]
Quiet = Annotated[bool, option("Print only errors and warnings.", None, "--quiet", "-q")]
Grey = Annotated[bool, option("Turn colour to grey first.", None, "--grey")]


@dataclass(frozen=True)
class Shared:
    lambda1: Annotated[
        float | None, option("Pull towards zero; scales brightness by 1/(1 + λ1).", MODEL)
    ] = None
    lambda2: Annotated[
        float | None, option("Weight of the total variation: the smoothing.", MODEL)
    ] = None
    lambda3: Annotated[
        float | None, option("Extra quadratic smoothing, which softens edges.", MODEL)
    ] = None
    lambda4: Annotated[
        float | None, option("Stiffness of gentle slopes; inf is plain TV.", MODEL)
    ] = None
    gamma: Annotated[
        float | None,
        option(
            "Relaxation: in (0, 1) for pd, (0, 2) for dr and fast.",
            MODEL,
            show_default="0.99; 1.8 for fast",
        ),
    ] = None
    tol: Annotated[
        float | None,
        option("RMS distance to the exact minimiser to prove; 0 runs --max-iter.", MODEL),
    ] = None
    max_iter: Annotated[int, option("Most iterations to take.", MODEL)] = MAX_ITER
    output: Annotated[
        Path | None,
        path_option(
            "The result, instead of NAME.denoised.EXT; - is standard output.",
            OUTPUT,
            "--output",
            "-o",
        ),
    ] = None
    format: Annotated[
        str | None,
        option(
            "png, jpg, tiff, webp, bmp, pnm, gif, avif, heic, npy or zarr.",
            OUTPUT,
            metavar="NAME",
            show_default="the input's",
        ),
    ] = None
    quality: Annotated[
        int | None, option("Quality of a lossy format, 1 to 100.", OUTPUT, show_default="95")
    ] = None
    strip: Annotated[
        bool, option("Drop metadata that display does not need.", OUTPUT, "--strip")
    ] = False
    log: Annotated[Path | None, path_option("Write a CSV row for each iteration here.")] = None
    plot: Annotated[Path | None, path_option("Draw convergence and SNR (needs Matplotlib).")] = None
    json: Annotated[
        bool, option("Print a JSON line for each file to standard output.", OUTPUT, "--json")
    ] = False
    quiet: Quiet = False
    out_dir: Annotated[
        Path | None, path_option("Write here, mirroring the input folders.", BATCH, metavar="DIR")
    ] = None
    recursive: Annotated[bool, option("Look in subfolders too.", BATCH, "--recursive", "-r")] = (
        False
    )
    skip_existing: Annotated[
        bool, option("Pass over files whose output exists.", BATCH, "--skip-existing")
    ] = False
    jobs: Annotated[
        int | None,
        option("Files to work on at once.", BATCH, "--jobs", "-j", show_default="one per thread"),
    ] = None
    threads: Annotated[
        int | None, option("Threads in all.", BATCH, show_default="one per core")
    ] = None
    max_pixels: Annotated[int, option("Refuse to decode more pixels than this at once.", BATCH)] = (
        MAX_PIXELS
    )
    axes: Annotated[
        str | None,
        option(
            "Name the axes, from T, C, Z, Y, X, S (colour) and I (separate).",
            STACKS,
            metavar="LETTERS",
        ),
    ] = None
    spacing: Annotated[
        str | None, option("Voxel size, one number per spatial axis.", STACKS, metavar="Z,Y,X")
    ] = None
    planes: Annotated[bool, option("Denoise a volume slice by slice.", STACKS, "--planes")] = False
    scheduler: Annotated[
        str | None, option("Send the work to this Dask scheduler.", STACKS, metavar="ADDRESS")
    ] = None


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `Shared` as options, and hand them to the command as `shared`."""
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "shared"]
    added = inspect.signature(Shared).parameters

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        command(shared=Shared(**{name: values.pop(name) for name in added}), **values)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *added.values())]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def numbers(name: str, text: str) -> tuple[float, ...]:
    try:
        return tuple(float(word) for word in text.split(","))
    except ValueError:
        raise SettingError(name, f"must be numbers with commas between, got {text!r}") from None
