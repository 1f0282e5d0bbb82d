"""The files that are written beside a result: what each may replace, and who writes it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from mtdenoise.core.blocks.runner import Runner
from mtdenoise.files import registry
from mtdenoise.files.output import Claim
from mtdenoise.files.picture import Picture
from mtdenoise.jobs.pages import Restored
from mtdenoise.jobs.report import LOG_COLUMNS, is_log, log_rows, write_csv
from mtdenoise.jobs.request import Request, Role, Task
from mtdenoise.restore.noise.fill import UNLIMITED
from .maps import NOISE, REMOVED, check_map_fits, is_map, write_map
from .plot import is_plot, plot_log
from .replacing import check_replaceable


def check_side_outputs(task: Task, request: Request, picture: Picture) -> None:
    """Raise if any cannot be made, or would replace a file that is no earlier one of its kind."""
    for path in filter(None, (task.others.noise_map, task.others.removed)):
        check_map_fits(path, picture, request.max_pixels)
    if task.others.compare and request.at:
        from .sheet import stored_place

        stored_place(request.at, picture.pages[0], picture.metadata.orientation)
    tests: dict[Role, Callable[[Path], bool]] = {
        Role.LOG: is_log,
        Role.NOISY: partial(_is_noisy_copy, request, picture),
        Role.SHEET: _is_sheet,
        Role.PLOT: is_plot,
        Role.NOISE_MAP: partial(is_map, NOISE),
        Role.REMOVED: partial(is_map, REMOVED),
    }
    for role, path in task.side_outputs.items():
        check_replaceable(path, role, tests[role])


def write_side_output(
    role: Role,
    claim: Claim,
    pages: list[Restored],
    picture: Picture,
    task: Task,
    request: Request,
    runner: Runner,
) -> None:
    """Write any but the noisy picture, which is saved as the result is."""
    if role == Role.LOG:
        write_csv(claim.temporary, log_rows(pages), LOG_COLUMNS)
    elif role == Role.PLOT:
        noise = next(iter(pages[0].plan.recipes.values())).noise
        plot_log(log_rows(pages), noise, task.input.name, claim.temporary, claim.path.suffix)
    elif role in (Role.NOISE_MAP, Role.REMOVED):
        kind = NOISE if role == Role.NOISE_MAP else REMOVED
        converted = task.format not in (None, picture.format)
        is_raw = task.format is not None and registry.FORMATS[task.format].undeveloped
        write_map(kind, pages, picture, converted and not is_raw, claim, runner)
    elif role == Role.SHEET:
        from .sheet import write_comparison

        pair, fill = (
            (pages[0].noisy, pages[0].result),
            next(iter(pages[0].plan.recipes.values())).fill,
        )
        if registry.FORMATS[picture.format].undeveloped:
            develop = partial(registry.codec(picture.format).developed, picture, runner=runner)
            pair, fill = (develop(pair[0], 16), develop(pair[1], 16)), UNLIMITED
        orientation = picture.metadata.orientation
        write_comparison(*pair, fill, orientation, request.at, claim.temporary, claim.path.suffix)


def _is_sheet(path: Path) -> bool:
    from .sheet import is_comparison

    return is_comparison(path)


def _is_noisy_copy(request: Request, picture: Picture, path: Path) -> bool:
    other = registry.read(path, request.max_pixels, request.read_as.layers).pages[0]
    return request.mode.is_noisy_copy(other, picture.pages[0])
