"""The pipeline for one file, which `run` and `denoise` share: read, restore, write."""

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from mtdenoise import __version__
from mtdenoise.core.arrays.samples import OutOfRange
from mtdenoise.core.arrays.views import Stored
from mtdenoise.core.blocks.runner import Runner, Threads
from mtdenoise.core.blocks.workspace import Disk, Memory, Workspace
from mtdenoise.files import registry
from mtdenoise.files.convert import FIRST_TRANSPOSED, check_fits, convert, turned_like
from mtdenoise.files.metadata.losses import lost, side_files
from mtdenoise.files.output import STREAM, Claim, clear_stale_claim
from mtdenoise.files.picture import FileError, Page, Picture, Saving
from mtdenoise.files.registry import FORMATS
from mtdenoise.restore.inputs import iso_in
from mtdenoise.restore.settings import SettingError, flag
from .advice import advice
from .outputs.writing import check_side_outputs, write_side_output
from .pages import Progress, Restored, Restorer, as_requested
from .report import Report, figures, layer_lists, visible_sigma
from .request import Request, Role, Task
from .resources import WatchedFiles, release_after, room_needed


def process(
    task: Task, request: Request, progress: Progress = lambda _: None, runner: Runner | None = None
) -> Report:
    """Do one task. Whatever goes wrong with the file is in the report, and is not raised."""
    if task.skipped:
        clear_stale_claim(task.output)
    if task.fault or task.skipped:
        return Report.undone(task)
    try:
        with ExitStack() as stack:
            return _process(
                task, request, progress, runner or Threads(request.settings.threads), stack
            )
    except Exception as error:  # one file must never stop the rest
        return Report.undone(task, cause(error))


def cause(error: Exception) -> str:
    """An error as the rest of one line that begins with a file's name."""
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror[0].lower() + error.strerror[1:]
    if isinstance(error, SettingError):
        return error.worded(flag)
    expected = isinstance(error, FileError | ConnectionError | OutOfRange)
    text = str(error) if expected else f"cannot be processed: {error or 'an unknown fault'}"
    return text.replace("\n", " ")


def _process(
    task: Task, request: Request, progress: Progress, runner: Runner, stack: ExitStack
) -> Report:
    started = time.perf_counter()
    inputs = WatchedFiles([stack.enter_context(_as_file(task.input)), *task.inputs[1:]])
    picture = registry.read(inputs.paths[0], request.max_pixels, request.read_as.layers)
    picture = replace(
        picture, pages=tuple(as_requested(page, request.read_as) for page in picture.pages)
    )
    transposed = picture.metadata.orientation >= FIRST_TRANSPOSED
    if transposed and request.settings.stripes:
        # The user names the direction as the picture is shown.
        stripes = _turned(request.settings.stripes)
        request = replace(request, settings=replace(request.settings, stripes=stripes))
    references, examples = _references(task, request, picture), _examples(task, request, picture)
    template = request.mode.template(picture)

    names = {task.output: task.format or picture.format}
    if noisy_path := task.others.save_noisy:
        names[noisy_path] = registry.format_of(noisy_path) or picture.format
    for path, name in names.items():
        registry.codec(name)
        check_fits(template, name, request.max_pixels)
        if FORMATS[name].is_folder and path == STREAM:
            raise FileError("is a store, which cannot go to standard output; use --format")
    if task.others.noise_map:
        check_fits(replace(template, native=None), "tiff", request.max_pixels)
    check_side_outputs(task, request, picture)
    claims = _claim(task, names, stack)
    main = claims[task.output]

    notes = list(advice(task, request, picture, set(names.values())))
    notes += side_files(task.input, FORMATS[picture.format].side_files)
    with _writing(main), inputs.watched():
        workspace = _workspace(picture, references, inputs, task, request, runner, main)
        restorer = Restorer(
            request,
            workspace,
            runner,
            format=names[task.output],
            logged=task.logged,
            keep_noisy=task.keeps_noisy,
            noise_from=examples,
            iso=iso_in(picture.metadata.exif),
        )
        pages = restorer.restore(picture.pages, references, progress)

    def save(path: Path, results: list[Page]) -> None:
        fitted = convert(replace(template, pages=tuple(results)), names[path], request.strip)
        saving = Saving(request.quality, request.strip, path.suffix.lower(), runner)
        with _writing(claims[path]):
            remarks = registry.write(fitted, claims[path].temporary, saving)
            written = registry.as_written(fitted, claims[path].temporary)
        notes.extend((*fitted.warnings, *remarks, *lost(picture, written, request.strip)))

    if noisy_path:
        save(noisy_path, [_as_saved(done, request, names[noisy_path]) for done in pages])
    results = [page.result for page in pages]
    release_after(results)
    save(task.output, results)
    for role, path in task.side_outputs.items():
        with _writing(claims[path]):
            write_side_output(role, claims[path], pages, picture, task, runner)
    with _writing(main):
        inputs.check_unchanged()
    for claim in claims.values():
        claim.commit()

    found = figures(pages, request, time.perf_counter() - started)
    found |= {"format": picture.format, "resumed": workspace.resumed}
    found |= layer_lists(picture, names[task.output], request)
    as_shown = _turned if transposed else str
    found["suggested"] = [as_shown(hint.options[0].for_command()) for hint in pages[0].hints]
    notes += [notice.for_command() for page in pages for notice in page.warnings]
    status = "ok" if found["converged"] or request.settings.tol == 0 else "not_converged"
    return Report(
        task.input,
        task.output,
        status,
        warnings=tuple(dict.fromkeys(notes)),
        hints=tuple(as_shown(hint.for_command()) for hint in pages[0].hints),
        figures=found,
        side_outputs=task.side_outputs,
        visible_sigma=visible_sigma(pages[0]),
        bound=max(page.outcome.error_bound * page.plan.unit for page in pages),
    )


def _as_saved(done: Restored, request: Request, format: str) -> Page:
    """The noisy page, converted as it is read."""
    page, storage = done.noisy, request.mode.storage(done.noisy, done.dtype, format)
    return page.stored_as(Stored(page.pixels, page.layout, storage), storage)


def _turned(text: str) -> str:
    """With rows for columns, or columns for rows."""
    return text.replace("rows", "columns") if "rows" in text else text.replace("columns", "rows")


@contextmanager
def _as_file(path: Path) -> Iterator[Path]:
    """Readers need to seek, so standard input or a pipe is copied to a file first."""
    if path != STREAM and not path.is_fifo():
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="mtdenoise-") as folder:
        copy = Path(folder, "input")
        with open(copy, "wb") as file, ExitStack() as stack:
            stream = sys.stdin.buffer if path == STREAM else stack.enter_context(open(path, "rb"))
            shutil.copyfileobj(stream, file)
        yield copy


def _other_picture(option: str, path: Path, request: Request) -> Picture:
    try:
        return registry.read(path, request.max_pixels, request.read_as.layers)
    except (FileError, OSError) as error:
        raise FileError(f"{option} {path}: {cause(error)}") from error


def _examples(task: Task, request: Request, picture: Picture) -> list[Page]:
    """The pages of --noise-from. The options for axes apply if it has as many as the picture."""
    if task.others.noise_from is None:
        return []
    axes = len(picture.pages[0].pixels.shape)
    pages = turned_like(_other_picture("--noise-from", task.others.noise_from, request), picture)
    return [as_requested(p, request.read_as) if len(p.pixels.shape) == axes else p for p in pages]


def _references(task: Task, request: Request, picture: Picture) -> list[Page | None]:
    if task.others.reference is None:
        return [None] * len(picture.pages)
    reference = turned_like(_other_picture("--reference", task.others.reference, request), picture)
    theirs, ours = (
        " and ".join(str(page.pixels.shape) for page in pages)
        for pages in (reference, picture.pages)
    )
    if theirs != ours:
        raise FileError(
            f"has the shape {ours}, but --reference {task.others.reference} has {theirs}"
        )
    return list(reference)


def _claim(task: Task, names: dict[Path, str], stack: ExitStack) -> dict[Path, Claim]:
    if task.make_folders:
        try:
            task.output.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(
                f"cannot make the folder {task.output.parent}: {cause(error)}"
            ) from error
    # A log is known by its header, and its time tells which result it describes.
    roles = {path: role for role, path in task.side_outputs.items() if role != Role.LOG}
    roles[task.output] = Role.RESULT
    stores = [path for path, name in names.items() if FORMATS[name].is_folder]
    return {
        path: stack.enter_context(Claim(path, folder=path in stores, role=roles.get(path)))
        for path in task.outputs
    }


@contextmanager
def _writing(claim: Claim) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise claim.failure(error) from error
    except FileError:
        # The input is at fault, so there is nothing to resume.
        claim.keep_work = False
        raise


def _workspace(
    picture: Picture,
    references: list[Page | None],
    inputs: WatchedFiles,
    task: Task,
    request: Request,
    runner: Runner,
    claim: Claim,
) -> Workspace:
    if not registry.is_streamed(picture):
        return Memory()
    same = replace(request, settings=replace(request.settings, threads=None))
    identity = repr((__version__, same, inputs.fingerprints, task.format, task.logged))
    pairs, format = zip(picture.pages, references, strict=True), task.format or picture.format
    needed = sum(room_needed(*pair, task, request, format) for pair in pairs)
    disk = Disk(claim.work, identity, runner, needed)
    claim.keep_work = claim.folder
    return disk
