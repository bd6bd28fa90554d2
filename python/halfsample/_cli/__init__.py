"""The command line."""

import inspect
import io
import signal
import sys
import warnings
from typing import Annotated

import typer

from halfsample import HalfsampleError, HalfsampleWarning, __version__
from halfsample._base.errors import message_of
from halfsample._base.messages import Spelling
from halfsample._cli.describe import describe
from halfsample._cli.design import with_design
from halfsample._cli.estimate import estimate
from halfsample._cli.fit import fit
from halfsample._cli.output import print_message
from halfsample._cli.sampling_errors import errors
from halfsample._cli.spelling import CommandSpelling, RecipeSpelling
from halfsample._cli.weights import weights

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS = [with_design(estimate), with_design(fit), with_design(errors), with_design(describe), weights]
for _command in _COMMANDS:
    app.command()(_command)


@app.callback(invoke_without_command=True)
def _root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Sampling errors and replicate weights for complex surveys."""
    if version:
        print(f"halfsample {__version__}")
        raise typer.Exit


def _options_of(command_name: str) -> list[str]:
    """The names of a command's parameters, or none if there is no such command."""
    for command in _COMMANDS:
        if command.__name__ == command_name:
            return list(inspect.signature(command).parameters)
    return []


def _spelling_of(command_name: str) -> Spelling:
    if command_name == weights.__name__:
        return RecipeSpelling()
    return CommandSpelling(_options_of(command_name))


def _report(kind: str, problem: BaseException | str) -> None:
    """Print an error or a warning in the words of the command that is running."""
    command_name = sys.argv[1] if len(sys.argv) > 1 else ""
    text = _spelling_of(command_name).word(message_of(problem))
    print_message(f"{kind}: {text}")


def main() -> None:
    # A job scheduler stops a job with SIGTERM. Turning it into an exception lets a partly written file be removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The system's encoding may lack letters that the data's labels use. So output to a file or a pipe is UTF-8,
        # and a terminal keeps its encoding and shows such letters as escapes.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", HalfsampleWarning)
        warnings.showwarning = lambda message, *_, **__: _report("Warning", message)
        try:
            # On Windows a quoted glob or pattern would be expanded, as if it had no quotes.
            app(prog_name="halfsample", windows_expand_args=False)
        except HalfsampleError as error:
            _report("Error", error)
            sys.exit(2)
