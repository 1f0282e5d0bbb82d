"""Reading a correct command line without Typer's conversion of values.

That loads Pydantic, which takes longer than denoising a small picture, and a shell loop would pay
for it with every file. The options are read from the same declarations. Typer still deals with
all else: help, and every mistake.
"""

import argparse
import inspect
from collections.abc import Callable
from typing import Any, NoReturn, get_args

import typer

from .kinds import READINGS


class _Unusual(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _Unusual


def read_quickly(command: Callable[..., None], words: list[str]) -> dict[str, Any] | None:
    """The arguments for a command that takes IMAGE..., or None to leave the words to Typer."""
    parser = _Parser(add_help=False, allow_abbrev=False)
    for name, parameter in inspect.signature(command).parameters.items():
        names, parse = READINGS[id(get_args(parameter.annotation)[1])]
        if name == "images":
            parser.add_argument(name, nargs="+", type=parse)
        elif parameter.default is False:
            parser.add_argument(*names, dest=name, action="store_true")
        else:
            spelled = names or [f"--{name.replace('_', '-')}"]
            parser.add_argument(*spelled, dest=name, type=parse, default=parameter.default)
    try:
        values = vars(parser.parse_intermixed_args(words))
    except (_Unusual, typer.BadParameter):
        return None
    return None if values["help"] or "--" in words else values
