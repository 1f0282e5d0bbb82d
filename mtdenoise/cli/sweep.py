"""`mtdenoise sweep`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from ..files.picture import FileError
from ..jobs.purposes import Experiment
from ..jobs.request import Refusal
from ..jobs.single import cause
from ..restore.cautions import shown
from ..restore.settings import MAX_ITER, Settings
from . import kinds
from .options import Grey, Help, Quiet, Seed
from .pipeline import fail, how_to_converge, warn_if_unbuilt
from .terminal import NOT_CONVERGED, Bar, complain, say


def _values(of: str) -> Any:
    return kinds.text(f"Values of {of}.", metavar="A,B,...")


def sweep(
    image: Annotated[Path | None, kinds.argument("IMAGE")] = None,
    lambda1: Annotated[str, _values("λ1")] = "0.01",
    lambda2: Annotated[str, _values("λ2")] = "0.05",
    lambda3: Annotated[str, _values("λ3")] = "0.0001",
    lambda4: Annotated[str, _values("λ4")] = "10",
    gamma: Annotated[str | None, _values("γ, which changes only the speed")] = None,
    sigma: Annotated[float, kinds.fraction("Noise to add; 0 shows your own noisy image.")] = 0.05,
    seed: Seed = 0,
    grey: Grey = False,
    solver: Annotated[str, kinds.word("The solver.", metavar="pd|dr|fast")] = "pd",
    tol: Annotated[
        float, kinds.fraction("RMS distance to the minimiser to prove; 0 runs --max-iter.")
    ] = 1e-3,
    max_iter: Annotated[int, kinds.count("Most iterations for each setting.")] = MAX_ITER,
    output: Annotated[
        Path | None,
        kinds.path(
            "The sheet, instead of NAME.sweep.png. The CSV lies beside it.", None, "--output", "-o"
        ),
    ] = None,
    quiet: Quiet = False,
    help: Help = False,
) -> None:
    """Try every combination of some parameter values, as a contact sheet and a CSV.

    IMAGE is one picture. Adds noise as run does, and marks the best SNR. Needs Matplotlib.
    """
    from ..jobs.plot import check_figure_name, require_matplotlib
    from ..study.sweep import combinations, label, run_sweep

    if image is None:
        raise Refusal("IMAGE is missing: name one picture")
    sheet = output or image.with_name(f"{image.stem}.sweep.png")
    table = sheet.with_suffix(".csv")
    require_matplotlib("sweep")
    check_figure_name("output", sheet)
    given = {
        "lambda1": lambda1,
        "lambda2": lambda2,
        "lambda3": lambda3,
        "lambda4": lambda4,
        "gamma": gamma,
    }
    lists = {name: kinds.numbers(name, text) for name, text in given.items() if text is not None}
    settings = combinations(Settings(solver=solver, tol=tol, max_iter=max_iter), lists)
    experiment = Experiment(sigma, seed, grey)
    warn_if_unbuilt()
    try:
        if any(path.exists() and os.path.samefile(path, image) for path in (sheet, table)):
            raise FileError("is also the output, and an input is never overwritten")
        with Bar(len(settings), quiet, "settings") as bar:
            rows, warnings = run_sweep(image, settings, experiment, sheet, table, bar)
    except (FileError, OSError, MemoryError) as error:
        fail(f"{image}: {cause(error)}")
    if not quiet:
        say(f"{image} → {sheet}, {table}")
        for row in rows:
            if row["best"]:
                say(f"  Added Gaussian noise of σ = {shown(sigma)}.")
                say(f"  Best SNR, {row['snr_db']:.2f} dB: {label(row, rows)}")
    for warning in warnings:
        complain(f"{image}: warning: {warning}")
    unfinished = [row["iterations"] for row in rows if not row["converged"]]
    if tol and unfinished:
        advice = how_to_converge(max(unfinished), max_iter)
        complain(f"{image}: written, but not every setting converged; {advice}")
        raise typer.Exit(NOT_CONVERGED)
