"""Warnings about a call that works, but is probably not what was meant."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mtdenoise.files.metadata.records import version_in
from mtdenoise.files.output import STREAM, is_stamped
from mtdenoise.files.picture import Page, Picture
from mtdenoise.files.registry import FORMATS
from mtdenoise.restore.inputs import time_axis
from .report import is_log
from .request import Request, Role, Task
from .tasks import MARK, log_beside


def advice(
    task: Task, request: Request, picture: Picture, formats: set[str], *, is_frame: bool
) -> Iterator[str]:
    """`formats` are those being written. Call it before any output is replaced."""
    for option, reason in _idle_options(request, picture, formats):
        if not (is_frame and option == "--across-time"):
            yield f"{option} has no effect: {reason}"
    if picture.records and not request.mode.adds_noise:
        version = version_in(picture.records[-1])
        yield f"it was denoised before, by mtdenoise {version}; start from the original if you can"
    if request.at and not task.others.compare:
        yield "--at has no effect: it places the detail of --compare"
    yield from _clash(task, request)


def _idle_options(
    request: Request, picture: Picture, formats: set[str]
) -> Iterator[tuple[str, str]]:
    settings, mode = request.settings, request.mode
    layouts = [page.layout for page in picture.pages]
    colour = any(layout.colour or layout.mosaic for layout in layouts)
    if request.quality is not None and not any(FORMATS[name].lossy for name in formats):
        yield (
            "--quality",
            f"{' and '.join(sorted(formats)).upper()} has no quality setting; see --format",
        )
    if settings.chroma is not None and not colour:
        yield "--chroma", "the picture has no colour"
    yield from mode.idle_options(colour)
    if settings.planes and not any("Z" in layout.axes for layout in layouts):
        yield "--planes", f"the axes are {layouts[0].axes}, with no Z"
    times = [time_axis(page.layout, page.pixels.shape, settings) for page in picture.pages]
    if settings.across_time and all(axis is None for axis in times):
        yield from _why_not_across_time(picture.pages[0])
    if request.read_as.layers and not FORMATS[picture.format].layered:
        yield "--layers", "only FITS and EXR files have named planes"
    if settings.alpha_as_data and all(layout.alpha is None for layout in layouts):
        yield "--alpha-as-data", "the picture has no alpha"
    if settings.lambda2 is not None and settings.tol is not None and settings.sigma is not None:
        yield "--sigma", "--lambda2 and --tol already say all that it would decide"


def _why_not_across_time(page: Page) -> Iterator[tuple[str, str]]:
    axes = page.layout.axes
    if "T" in axes and "Z" in axes:
        yield "--across-time", "each volume is smoothed in depth; add --planes to use time instead"
    # A stack that names no axes is taken as a volume, which comes to the same.
    elif page.stated or "Z" not in axes:
        yield (
            "--across-time",
            f"the axes are {axes}, with no T, and it is in no numbered series; see --axes",
        )


def _clash(task: Task, request: Request) -> Iterator[str]:
    """`run` and `denoise` give their results one name, and only `run` puts a log beside it."""
    if not task.output.is_file() and not task.output.is_dir():
        return
    beside = log_beside(task.output)
    # A log is written after its picture, so a newer picture came from something else.
    logs = [log for log in (beside, task.others.log) if log and _is_log(log)]
    from_run = any(_modified(log) >= _modified(task.output) for log in logs)
    if request.mode.adds_noise and not from_run:
        yield f"replaced {task.output}, which run did not make, with a result from added noise"
    elif not from_run and _is_the_users(task.output):
        yield f"replaced {task.output}, which mtdenoise did not write"
    if not request.mode.adds_noise and _is_log(beside) and beside != task.others.log:
        yield f"{beside} is the log of an earlier result, and does not describe {task.output}"


def _is_the_users(path: Path) -> bool:
    """As when a shell's * has put a photograph after -o. A copied result is known by its name."""
    if path == STREAM or f"{MARK}." in path.name or (path.is_file() and not path.stat().st_size):
        return False
    return not any(is_stamped(path, role) for role in Role)


def _is_log(path: Path) -> bool:
    with suppress(OSError):
        return path.is_file() and is_log(path)
    return False


def _modified(path: Path) -> int:
    return path.stat().st_mtime_ns
