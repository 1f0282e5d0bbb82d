"""Turning the words of a command line into numbers and paths.

Typer would load Pydantic for that, which takes longer than denoising a small picture, and a shell
loop would pay it for every file. Ranges are checked where the settings are built.
"""

import os
from functools import partial
from pathlib import Path
from typing import Any, get_args, get_type_hints

from typer.core import TyperCommand, TyperGroup

from ..jobs.request import Refusal

KINDS = {float: "a number", int: "a whole number", Path: "a path"}


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _take_over(self, ctx)
        return super().parse_args(ctx, args)


class Group(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _take_over(self, ctx)
        if args and args[0] not in self.commands and os.path.exists(args[0]):
            raise Refusal(f"a command comes first, as in: mtdenoise denoise {args[0]}")
        return super().parse_args(ctx, args)


def _take_over(command: Any, context: Any) -> None:
    hints = get_type_hints(command.callback)
    for parameter in command.get_params(context):
        convert = _action if parameter.callback else partial(_value, hints[parameter.name])
        parameter.process_value = partial(convert, parameter)
        if getattr(parameter, "is_flag", False):
            # The help would show <bool>, as if the flag took a value.
            parameter.metavar = " "


def _action(parameter: Any, context: Any, given: Any) -> Any:
    """A flag that acts at once, such as --help."""
    return parameter.callback(context, parameter, bool(given))


def _value(hint: Any, parameter: Any, context: Any, given: Any) -> Any:
    several = parameter.nargs == -1
    name = "IMAGE" if parameter.param_type_name == "argument" else parameter.opts[0]
    if given is None or (several and not given):
        if parameter.required:
            raise Refusal(f"{name} is missing; see {context.command_path} --help")
        return None
    while get_args(hint):
        hint = get_args(hint)[0]
    try:
        if hint is Path and "" in (given if several else [given]):
            raise ValueError
        return [hint(word) for word in given] if several else hint(given)
    except ValueError:
        raise Refusal(f"{name} must be {KINDS[hint]}, got {'' if several else given!r}") from None
