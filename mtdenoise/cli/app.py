"""The commands, put together, and the turning of refusals into one line and an exit code."""

import os

import typer

from .. import __version__
from ..files.output import clearing_claims
from ..jobs.request import Refusal
from ..restore.settings import SettingError
from .denoise import denoise
from .options import Help
from .reproduce import reproduce
from .run import run
from .sweep import sweep
from .terminal import BAD_OPTIONS, complain

app = typer.Typer(
    add_completion=False,
    rich_markup_mode="markdown",
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": []},
)
COMMANDS = {command.__name__: command for command in (denoise, run, sweep, reproduce)}
for command in COMMANDS.values():
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from ..tv import kernel

        path = "C kernel" if kernel.available() else "NumPy"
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
    """Total-variation image denoising with a proven error bound.

    For a picture that is already noisy: mtdenoise denoise photo.jpg

    Exit codes: 0 done, 1 a file failed, 2 bad options, 3 written but not converged.
    """


@clearing_claims()
def run_app(arguments: list[str]) -> int:
    # An existing file such as -a.png is a file, as a shell's * will have meant it.
    arguments = [
        f"./{word}" if word.startswith("-") and "." in word and os.path.exists(word) else word
        for word in arguments
    ]
    try:
        if arguments and arguments[0] not in COMMANDS and os.path.exists(arguments[0]):
            raise Refusal(f"a command comes first, as in: mtdenoise denoise {arguments[0]}")
        return app(arguments or ["--help"], prog_name="mtdenoise", standalone_mode=False) or 0
    except SettingError as error:
        complain(f"--{error.name.replace('_', '-')} {error.problem}")
    except Refusal as error:
        complain(str(error))
    except typer.TyperException as error:
        complain(error.format_message())
        return error.exit_code
    return BAD_OPTIONS
