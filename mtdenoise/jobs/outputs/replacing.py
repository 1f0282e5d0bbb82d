"""Whether a side output, such as a log or a sheet, may replace the file that has its name.

A shell's * easily puts a photograph there. So only an empty file may be replaced, or one that
mtdenoise wrote for the same purpose. That is told by its stamp, or else by its content, which
also serves for copies and for the files of releases that had no stamps.
"""

import os
from collections.abc import Callable
from pathlib import Path

from mtdenoise.files.output import STREAM, is_stamped
from mtdenoise.files.picture import FileError
from mtdenoise.files.registry import names_a_store


def check_replaceable(path: Path, role: str, has_content: Callable[[Path], bool]) -> None:
    """`role` names the side output, as in "log". `has_content` recognises one."""
    # A folder is refused when it is claimed, and a device or a pipe is not replaced.
    holds_data = os.path.isfile(path) and os.path.getsize(path) > 0
    is_store = names_a_store(path) and os.path.isdir(path)
    if path == STREAM or not (holds_data or is_store) or is_stamped(path, role):
        return
    try:
        ours = has_content(path)
    except (FileError, OSError):
        ours = False
    if not ours:
        raise FileError(
            f"the {role} would replace {path}, which mtdenoise did not write as one; "
            "choose another name, or delete it"
        )


def starts_with(text: str) -> Callable[[Path], bool]:
    """The test for a text file, such as a table, that is known by how it begins."""
    head = text.encode()

    def test(path: Path) -> bool:
        with open(path, "rb") as file:
            return file.read(len(head)) == head

    return test
