"""The options that several commands share, as types for their parameters."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from . import parsers
from .terminal import write_any_text

MODEL = "Model and solver"
OUTPUT = "Output"
BATCH = "Batches"
STACKS = "Stacks and large images"
NO_VALUE = " "
"""Typer's help would otherwise show "<bool>" after a flag, as if it took a value."""


def _show_help(context: typer.Context, wanted: bool) -> bool:
    if wanted:
        write_any_text()
        typer.echo(context.get_help())
        raise typer.Exit
    return wanted


# Each command's own help describes its pictures.
Images = Annotated[list[Path] | None, Argument(parser=parsers.path, metavar="IMAGE", hidden=True)]
Help = Annotated[
    bool,
    Option(
        "--help",
        "-h",
        help="Show this message and exit.",
        metavar=NO_VALUE,
        callback=_show_help,
        is_eager=True,
    ),
]
Seed = Annotated[int, Option(help="Seed of the added noise.", parser=parsers.count, metavar="N")]
Quiet = Annotated[
    bool, Option("--quiet", "-q", help="Print only errors and warnings.", metavar=NO_VALUE)
]
Grey = Annotated[bool, Option("--grey", help="Turn colour to grey first.", metavar=NO_VALUE)]

Lambda1 = Annotated[
    float | None,
    Option(
        help="Pull towards zero; scales brightness by 1/(1 + λ1).",
        parser=parsers.number,
        metavar="NUMBER",
        rich_help_panel=MODEL,
    ),
]
Lambda2 = Annotated[
    float | None,
    Option(
        help="Weight of the total variation: the smoothing.",
        parser=parsers.amount,
        metavar="NUMBER",
        rich_help_panel=MODEL,
    ),
]
Lambda3 = Annotated[
    float | None,
    Option(
        help="Extra quadratic smoothing, which softens edges.",
        parser=parsers.number,
        metavar="NUMBER",
        rich_help_panel=MODEL,
    ),
]
Lambda4 = Annotated[
    float | None,
    Option(
        help="Stiffness of gentle slopes; inf is plain TV.",
        parser=parsers.number,
        metavar="NUMBER",
        rich_help_panel=MODEL,
    ),
]
Solver = Annotated[
    str,
    Option(
        help="fast, pd (Simi and Tam's Algorithm 1) or dr (Douglas–Rachford).",
        parser=parsers.word,
        metavar="NAME",
        rich_help_panel=MODEL,
    ),
]
Gamma = Annotated[
    float | None,
    Option(
        help="Relaxation: in (0, 1) for pd, (0, 2) for dr and fast. By default, 0.99, or 1.8 for"
        " fast.",
        parser=parsers.number,
        metavar="NUMBER",
        rich_help_panel=MODEL,
    ),
]
Tol = Annotated[
    float | None,
    Option(
        help="RMS distance to the exact minimiser to prove; 0 runs --max-iter.",
        parser=parsers.amount,
        metavar="NUMBER",
        rich_help_panel=MODEL,
    ),
]
MaxIter = Annotated[
    int,
    Option(
        help="Most iterations to take.", parser=parsers.count, metavar="N", rich_help_panel=MODEL
    ),
]

Output = Annotated[
    str | None,
    Option(
        "--output",
        "-o",
        help="The result, instead of NAME.denoised.EXT; DIR/ is a folder, and - standard output.",
        parser=parsers.typed_path,
        metavar="PATH",
        rich_help_panel=OUTPUT,
    ),
]
Format = Annotated[
    str | None,
    Option(
        help="png, jpg, tiff, webp, bmp, pnm, gif, avif, heic, npy, zarr, fits, nii or exr. By "
        "default, the input's.",
        metavar="NAME",
        rich_help_panel=OUTPUT,
    ),
]
Quality = Annotated[
    int | None,
    Option(
        help="Quality of a lossy format, 1 to 100. By default, 95.",
        parser=parsers.count,
        metavar="N",
        rich_help_panel=OUTPUT,
    ),
]
Strip = Annotated[
    bool,
    Option(
        "--strip",
        help="Drop metadata that display does not need.",
        metavar=NO_VALUE,
        rich_help_panel=OUTPUT,
    ),
]
Log = Annotated[
    Path | None,
    Option(
        help="Write a CSV row for each iteration here.",
        parser=parsers.path,
        metavar="PATH",
        rich_help_panel=OUTPUT,
    ),
]
Plot = Annotated[
    Path | None,
    Option(
        help="Draw the run as a chart (needs Matplotlib).",
        parser=parsers.path,
        metavar="PATH",
        rich_help_panel=OUTPUT,
    ),
]
Json = Annotated[
    bool,
    Option(
        "--json",
        help="Print a JSON line for each file to standard output.",
        metavar=NO_VALUE,
        rich_help_panel=OUTPUT,
    ),
]

OutDir = Annotated[
    Path | None,
    Option(
        help="Write here, mirroring the input folders.",
        parser=parsers.path,
        metavar="DIR",
        rich_help_panel=BATCH,
    ),
]
Recursive = Annotated[
    bool,
    Option(
        "--recursive", "-r", help="Look in subfolders too.", metavar=NO_VALUE, rich_help_panel=BATCH
    ),
]
SkipExisting = Annotated[
    bool,
    Option(
        "--skip-existing",
        help="Pass over files whose output exists.",
        metavar=NO_VALUE,
        rich_help_panel=BATCH,
    ),
]
Jobs = Annotated[
    int | None,
    Option(
        "--jobs",
        "-j",
        help="Files to work on at once. By default, one per thread.",
        parser=parsers.count,
        metavar="N",
        rich_help_panel=BATCH,
    ),
]
Threads = Annotated[
    int | None,
    Option(
        help="Threads in all. By default, one per core.",
        parser=parsers.count,
        metavar="N",
        rich_help_panel=BATCH,
    ),
]
MaxPixels = Annotated[
    int,
    Option(
        help="Refuse to decode more pixels than this at once.",
        parser=parsers.count,
        metavar="N",
        rich_help_panel=BATCH,
    ),
]

Axes = Annotated[
    str | None,
    Option(
        help="Name the axes, from T, C, Z, Y, X, S (colour) and I (separate).",
        metavar="LETTERS",
        rich_help_panel=STACKS,
    ),
]
Spacing = Annotated[
    str | None,
    Option(
        help="Voxel size, one number per spatial axis.", metavar="Z,Y,X", rich_help_panel=STACKS
    ),
]
Planes = Annotated[
    bool,
    Option(
        "--planes",
        help="Denoise a volume slice by slice.",
        metavar=NO_VALUE,
        rich_help_panel=STACKS,
    ),
]
AlphaAsData = Annotated[
    bool,
    Option(
        "--alpha-as-data",
        help="Denoise the band marked as alpha, such as infrared.",
        metavar=NO_VALUE,
        rich_help_panel=STACKS,
    ),
]
Layers = Annotated[
    str | None,
    Option(
        help="The FITS extensions or EXR layers to denoise; the others pass through. By default,"
        " those that are pictures.",
        metavar="NAME,...",
        rich_help_panel=STACKS,
    ),
]
Scheduler = Annotated[
    str | None,
    Option(help="Send the work to this Dask scheduler.", metavar="ADDRESS", rich_help_panel=STACKS),
]
