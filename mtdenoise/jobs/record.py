"""What a result was made with, in words that hold no date, path or name."""

import hashlib
from dataclasses import fields
from typing import Any

from mtdenoise.restore.notices import Option
from mtdenoise.restore.settings import Settings
from .request import Request, Task

PLAIN = Settings(solver="fast")
"""Those of a call with no options."""
DIGEST_BYTES = 8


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
    if (other := task.others.noise_from) and other.is_file():
        with open(other, "rb") as file:
            found["noise_from"] = hashlib.file_digest(file, "sha256").hexdigest()[
                : 2 * DIGEST_BYTES
            ]
    elif other:
        found["noise_from"] = "another"
    return found


def as_typed(found: dict[str, Any]) -> str:
    listed = {n: ",".join(map(str, v)) if isinstance(v, tuple) else v for n, v in found.items()}
    return " ".join(Option(name, value).for_command() for name, value in listed.items())
