"""The kinds of value that an option takes. Ranges are checked where the settings are built."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

from ..restore.settings import Levels, SettingError, parse_amount

READINGS: dict[int, tuple[tuple[str, ...], Any]] = {}
"""For quick.py, the names and the parser of each declaration, by its identity."""


def _option(parse: Callable[[Any], Any] | None, wanted: str, shown: str) -> Callable[..., Any]:
    def declare(
        help: str, panel: str | None = None, *names: str, usually: str = "", **more: Any
    ) -> Any:
        """`usually` describes in words a default that is no single value."""
        help += f" By default, {usually}." if usually else ""
        parser = parse and _parser(parse, wanted)
        more = {"metavar": shown, "parser": parser} | more
        option = typer.Option(*names, help=help, rich_help_panel=panel, **more)
        READINGS[id(option)] = (names, parser)
        return option

    return declare


def _parser(parse: Callable[[Any], Any], wanted: str) -> Callable[[Any], Any]:
    def parser(text: Any) -> Any:
        try:
            return parse(text)
        except (ValueError, ZeroDivisionError):
            raise typer.BadParameter(f"must be {wanted}, got {text!r}") from None

    return parser


def _path(text: str) -> Path:
    if not text:
        raise ValueError("an empty path")
    return Path(text)


flag = _option(None, "", " ")
text = _option(None, "", "TEXT")
word = _option(str.lower, "a name", "NAME")
number = _option(float, "a number", "NUMBER")
fraction = _option(parse_amount, "a number, a fraction such as 15/255, or 15levels", "NUMBER")
count = _option(int, "a whole number", "N")
path = _option(_path, "a path", "PATH")
typed_path = _option(lambda text: _path(text) and text, "a path", "PATH")
"""A path as it was typed, since `Path` drops a slash at the end."""


def argument(shown: str) -> Any:
    """Paths before or among the options. The command's own help describes them."""
    parser = _parser(_path, "a path")
    declared = typer.Argument(metavar=shown, hidden=True, parser=parser)
    READINGS[id(declared)] = ((), parser)
    return declared


def numbers(name: str, listed: str) -> tuple[float, ...]:
    try:
        values = tuple(map(parse_amount, listed.split(",")))
        if name != "lambda2" and any(isinstance(value, Levels) for value in values):
            raise ValueError("only λ2 is an amount of brightness")
        return values
    except (ValueError, ZeroDivisionError):
        raise SettingError(name, f"must be numbers with commas between, got {listed!r}") from None
