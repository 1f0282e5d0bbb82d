"""From options to reports to an exit code: the part that `run` and `denoise` share."""

import sys
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any, NoReturn

import typer

from ..arrays import native
from ..files.formats import is_zarr
from ..files.output import STREAM
from ..jobs.batch import run_batch
from ..jobs.purposes import Purpose
from ..jobs.report import Report
from ..jobs.request import Refusal, Request
from ..jobs.tasks import Destinations, make_tasks, why_none
from ..restore.engine import remedies
from ..restore.settings import SettingError, Settings, check_count, flag
from . import summary
from .kinds import numbers
from .options import SharedOptions
from .terminal import DONE, FILE_FAILED, NOT_CONVERGED, Bar, complain, say


def execute(
    images: list[Path] | None,
    shared: SharedOptions,
    settings: dict[str, Any],
    destinations: dict[str, Any],
    purpose: Purpose,
) -> NoReturn:
    """`settings` and `destinations` hold the command's own options."""
    if not images:
        raise Refusal("IMAGE is missing: name at least one file or folder")
    common = ("lambda1", "lambda2", "lambda3", "lambda4", "gamma", "tol", "max_iter", "threads")
    request = Request(
        Settings(**settings, **{name: getattr(shared, name) for name in common}),
        purpose,
        shared.quality,
        shared.strip,
        shared.max_pixels,
        None if shared.axes is None else shared.axes.upper(),
        None if shared.spacing is None else numbers("spacing", shared.spacing),
        shared.planes,
        shared.alpha_as_data,
        () if shared.layers is None else tuple(name.strip() for name in shared.layers.split(",")),
    )
    check_count("jobs", shared.jobs)
    if shared.jobs is not None and shared.scheduler is not None:
        complain("warning: --jobs has no effect: the cluster decides how many files run at once")
    if shared.plot:
        from ..jobs.plot import check_figure_name, require_matplotlib

        require_matplotlib("--plot")
        check_figure_name("plot", shared.plot)
    output, out_dir = Path(shared.output) if shared.output else None, shared.out_dir
    if shared.output and not out_dir and _names_a_folder(shared.output):
        output, out_dir = None, output
    where = Destinations(
        output,
        out_dir,
        shared.format,
        shared.recursive,
        shared.skip_existing,
        log=shared.log,
        plot=shared.plot,
        **destinations,
    )
    tasks = make_tasks(images, where)
    if not tasks:
        fail(
            f"{', '.join(map(str, images))}: no images found; {why_none(images, shared.recursive)}"
        )
    if shared.json and STREAM in tasks[0].outputs:
        raise SettingError("json", "cannot share standard output with another result")
    if tasks[0].output == STREAM and sys.stdout.isatty():
        raise SettingError("output", "must name a file when standard output is a terminal")

    warn_if_unbuilt()
    with Bar(len(tasks), shared.quiet) as bar:
        if shared.scheduler is None:
            reports = run_batch(tasks, request, shared.jobs, bar)
            raise typer.Exit(_tell(reports, len(tasks), request, shared, bar))
        from ..jobs.cluster import Unreachable, run_on_cluster

        try:
            reports = run_on_cluster(tasks, request, shared.scheduler, bar, bar.complain)
            raise typer.Exit(_tell(reports, len(tasks), request, shared, bar))
        except Unreachable as error:
            problem = str(error)
    fail(f"--scheduler: {problem}")


def warn_if_unbuilt() -> None:
    if message := native.missing():
        complain(f"warning: {message}")


def _names_a_folder(text: str) -> bool:
    """A slash at the end says so, unless the shell added it to the name of a Zarr store."""
    path = Path(text)
    if path == STREAM or path.suffix.lower() == ".zarr" or (path.is_dir() and is_zarr(path)):
        return False
    return text.endswith("/") or (path.is_dir() and not path.suffix)


def fail(text: str) -> NoReturn:
    complain(text)
    raise typer.Exit(FILE_FAILED)


def _tell(
    reports: Generator[Report, None, None],
    count: int,
    request: Request,
    shared: SharedOptions,
    bar: Bar,
) -> int:
    """Print each report as it comes, then the totals. Returns the exit code."""
    statuses: Counter[str] = Counter()
    failed = []
    with closing(reports) as coming:
        for report in coming:
            statuses[report.status] += 1
            failed += [str(report.input)] * (report.status == "failed")
            with bar.hidden():
                _tell_one(report, count, request, shared)
    if count > 1 and not shared.quiet:
        words = {
            "ok": "done",
            "not_converged": "not converged",
            "skipped": "skipped",
            "failed": "failed",
        }
        totals = ", ".join(
            f"{statuses[status]} {word}" for status, word in words.items() if statuses[status]
        )
        with bar.hidden():
            say(f"{count} files: {totals}" + (f": {', '.join(failed)}" if failed else ""))
    return FILE_FAILED if failed else NOT_CONVERGED if statuses["not_converged"] else DONE


def _tell_one(report: Report, count: int, request: Request, shared: SharedOptions) -> None:
    if shared.json:
        sys.stdout.buffer.write(report.as_json().encode() + b"\n")
        sys.stdout.buffer.flush()
    if report.error:
        complain(f"{report.input}: {report.error}")
    elif report.status == "skipped":
        if count == 1 and not shared.quiet:
            say(f"{report.input}: skipped, as {report.output} exists")
    elif not shared.quiet:
        for line in (
            summary.full(report, request) if count == 1 else [summary.brief(report, request)]
        ):
            say(line)
    for warning in report.warnings:
        complain(f"{report.input}: warning: {warning}")
    if report.status == "not_converged":
        found = report.figures
        complain(
            f"{report.input}: written, but not converged after {found['iterations']} iterations "
            f"(error bound {found['error_bound']:.2g}); "
            + how_to_converge(found["iterations"], request.settings.max_iter)
        )


def how_to_converge(iterations: int, max_iter: int) -> str:
    return "raise " + " or ".join(map(flag, remedies(iterations, max_iter)))
