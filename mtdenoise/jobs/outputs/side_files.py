"""The files that lie beside an input, such as a scan's gradients, and go with its result."""

import os
from pathlib import Path

from mtdenoise.files.metadata.losses import side_files
from mtdenoise.files.output import STREAM, is_stamped
from mtdenoise.files.registry import FORMATS
from mtdenoise.jobs.request import Request, Role, Task
from mtdenoise.jobs.tasks import MARK, split_name

NOTES = ".json"
"""It may name the patient and the place, so --strip leaves it behind."""


def side_files_to_copy(
    task: Task, request: Request, format: str
) -> tuple[dict[Path, Path], list[str]]:
    """The original of each copy to make, and the warnings for those that stay behind."""
    copies, warnings = {}, list(side_files(task.input))
    is_a_file = task.output != STREAM and (task.output.is_file() or not task.output.exists())
    for ending in FORMATS[format].side_files:
        original, copy = _beside(task.input, ending), _beside(task.output, ending)
        if not original.is_file() or (request.strip and ending == NOTES):
            continue
        if not is_a_file or task.format not in (None, format):
            warnings.append(f"{original.name} was not copied: it goes only with a file like it")
        elif not _may_replace(copy, original):
            warnings.append(f"{original.name} was not copied: {copy} is another file")
        elif not (copy.exists() and copy.samefile(original)):
            copies[copy] = original
    return copies, warnings


def _beside(path: Path, ending: str) -> Path:
    return path.parent / (split_name(path.name)[0] + ending)


def _may_replace(copy: Path, original: Path) -> bool:
    if not os.path.lexists(copy):
        return True
    is_ours = copy.is_file() and (f"{MARK}." in copy.name or is_stamped(copy, Role.COPY))
    return is_ours or (copy.is_file() and copy.read_bytes() == original.read_bytes())
