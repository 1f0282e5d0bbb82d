"""The commands, put together, and the turning of refusals into one line and an exit code."""

import os
from collections.abc import Callable

import typer

from .. import __version__
from ..arrays import native
from ..files.output import clearing_claims
from ..jobs.request import Refusal
from ..jobs.single import cause
from ..restore.settings import SettingError
from .denoise import denoise
from .options import Help
from .quick import read_quickly
from .reproduce import reproduce
from .run import run
from .sweep import sweep
from .terminal import BAD_OPTIONS, DONE, INTERRUPTED, complain

app = typer.Typer(
    add_completion=False,
    rich_markup_mode="markdown",
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": []},
)
COMMANDS: dict[str, Callable[..., None]] = {
    command.__name__: command for command in (denoise, run, sweep, reproduce)
}
for command in COMMANDS.values():
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        path = "C kernel" if native.kernel("tv._float32") else "NumPy"
        print(f"mtdenoise {__version__} (fast solver: {path})")
        raise typer.Exit


@app.callback()
def _main(
    version: bool = typer.Option(
        False,
        "--version",
        callback=_show_version,
        is_eager=True,
        metavar=" ",
        help="Show the version, and which fast solver is in use.",
    ),
    help: Help = False,
) -> None:
    """Remove noise from photographs, scans and microscope stacks, with nothing to tune.

    For a picture that is already noisy: mtdenoise denoise photo.jpg

    Built on Simi and Tam's paper on resolvent splitting, arXiv:2412.12607.

    Exit codes: 0 done, 1 a file failed, 2 bad options, 3 written but not converged.
    """


def _check_environment() -> None:
    try:
        native.width()
    except ValueError as error:
        raise Refusal(str(error)) from None


@clearing_claims()
def run_app(arguments: list[str]) -> int:
    # An existing file such as -a.png is a file, as a shell's * will have meant it.
    arguments = [
        f"./{word}" if word.startswith("-") and "." in word and os.path.exists(word) else word
        for word in arguments
    ]
    try:
        _check_environment()
        if arguments and arguments[0] not in COMMANDS and os.path.exists(arguments[0]):
            raise Refusal(f"a command comes first, as in: mtdenoise denoise {arguments[0]}")
        if arguments[:1] in (["denoise"], ["run"]):
            command = COMMANDS[arguments[0]]
            if values := read_quickly(command, arguments[1:]):
                command(**values)
                return DONE
        return app(arguments or ["--help"], prog_name="mtdenoise", standalone_mode=False) or 0
    except typer.Exit as end:
        return end.exit_code
    except KeyboardInterrupt:
        return INTERRUPTED
    except SettingError as error:
        complain(cause(error))
    except Refusal as error:
        complain(str(error))
    except typer.TyperException as error:
        complain(error.format_message())
        return error.exit_code
    return BAD_OPTIONS
