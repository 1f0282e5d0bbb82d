"""What a result was made with, in words that hold no date, path or name."""

import functools
import hashlib
from dataclasses import fields
from pathlib import Path
from typing import Any

from mtdenoise.files.metadata.records import worded
from mtdenoise.restore.notices import Option, shown
from mtdenoise.restore.settings import Levels, Settings
from .request import Request, Task

PLAIN = Settings(solver="fast")
"""Those of a call with no options."""
DIGEST_BYTES = 8
KINDS = {"camera": "coarse", "jpeg": "compression"}
"""In words. A scanner's noise is coarse too, though the JSON calls it a camera's."""


def options(task: Task, request: Request) -> dict[str, Any]:
    """Those that affect the pixels, and are not as in a plain call."""
    settings = request.settings
    found = {each.name: getattr(settings, each.name) for each in fields(settings)}
    found = {name: value for name, value in found.items() if value != getattr(PLAIN, name)}
    found.pop("threads", None)
    lambdas = enumerate(found.pop("lambdas", ()), 1)
    found |= {f"lambda{number}": value for number, value in lambdas if value is not None}
    found |= {name: value for name, value in vars(request.read_as).items() if value}
    found |= request.mode.options
    found |= {} if request.quality is None else {"quality": request.quality}
    if other := task.others.noise_from:
        found["noise_from"] = (
            _digest(other, other.stat().st_mtime_ns) if other.is_file() else "store"
        )
    return {name: repr(v) if isinstance(v, Levels) else v for name, v in found.items()}


@functools.lru_cache(maxsize=1)
def _digest(path: Path, _modified: int) -> str:
    """What stands for a file's name."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[: 2 * DIGEST_BYTES]


def as_typed(found: dict[str, Any]) -> str:
    listed = {n: ",".join(map(str, v)) if isinstance(v, tuple) else v for n, v in found.items()}
    return " ".join(Option(name, value).for_command() for name, value in listed.items())


def record_of(typed: str, found: dict[str, Any]) -> str:
    """`found` are the figures of a report."""
    channels = found["channels"]
    least = min(channel["noise_levels"][0] for channel in channels)
    most = max(channel["noise_levels"][1] for channel in channels)
    kinds = dict.fromkeys(KINDS.get(channel["noise"], channel["noise"]) for channel in channels)
    noise = " and ".join(kinds)
    if most:
        noise += ", " + " to ".join(
            dict.fromkeys(shown(float(f"{level:.3g}")) for level in (least, most))
        )
        noise += " levels" if "int" in found["dtype"] else ""
    if found["jpeg_quality"] is not None:
        noise += f", JPEG of quality {found['jpeg_quality']}"
    return worded(typed, noise)
