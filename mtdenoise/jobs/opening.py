"""Opening the files of a task as the request says to read them."""

import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from mtdenoise.core.arrays.samples import OutOfRange
from mtdenoise.files import registry
from mtdenoise.files.convert import FIRST_TRANSPOSED, turned_like
from mtdenoise.files.output import STREAM
from mtdenoise.files.picture import FileError, Page, Picture
from mtdenoise.restore.settings import SettingError, flag
from .pages import as_requested
from .request import Request, Task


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


def open_picture(path: Path, request: Request, others: Sequence[Path] = ()) -> Picture:
    picture = registry.read(path, request.max_pixels, request.read_as.layers, others)
    if request.strip and registry.FORMATS[picture.format].personal:
        raise FileError(f"--strip cannot make {picture.format.upper()} anonymous, so it is refused")
    pages = tuple(as_requested(page, request.read_as) for page in picture.pages)
    return replace(picture, pages=pages)


def for_stored_pixels(request: Request, picture: Picture) -> Request:
    """The user names the direction of stripes as the picture is shown."""
    stripes = request.settings.stripes
    return replace(
        request, settings=replace(request.settings, stripes=stripes and turned(stripes, picture))
    )


def turned(text: str, picture: Picture) -> str:
    """With rows for columns, or columns for rows, if the picture is shown on its side."""
    if picture.metadata.orientation < FIRST_TRANSPOSED:
        return text
    return text.replace("rows", "columns") if "rows" in text else text.replace("columns", "rows")


@contextmanager
def as_file(path: Path) -> Iterator[Path]:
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


def noise_pages(task: Task, request: Request, picture: Picture) -> list[Page]:
    """The pages of --noise-from. The options for axes apply if it has as many as the picture."""
    if task.others.noise_from is None:
        return []
    axes = len(picture.pages[0].pixels.shape)
    pages = turned_like(_other_picture("--noise-from", task.others.noise_from, request), picture)
    return [as_requested(p, request.read_as) if len(p.pixels.shape) == axes else p for p in pages]


def reference_pages(task: Task, request: Request, picture: Picture) -> list[Page | None]:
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
