"""The command line."""

import inspect
import io
import signal
import sys
import warnings
from typing import Annotated

import typer

from halfsample import HalfsampleError, HalfsampleWarning, __version__
from halfsample._cli.describe import describe
from halfsample._cli.design import with_design
from halfsample._cli.estimate import estimate
from halfsample._cli.fit import fit
from halfsample._cli.output import tell
from halfsample._cli.sampling_errors import errors
from halfsample._cli.spelling import respelled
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


def _report(kind: str, message: object) -> None:
    name, *arguments = sys.argv[1:] or [""]
    options = [option for one in _COMMANDS if one.__name__ == name for option in inspect.signature(one).parameters]
    tell(f"{kind}: {respelled(str(message), options, arguments)}")


def main() -> None:
    # A scheduler stops a job with this signal. As an exception, it lets a partial file be removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A code page lacks most letters. A file gets them all, and a terminal shows those that it can.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", HalfsampleWarning)
        warnings.showwarning = lambda message, *_, **__: _report("Warning", message)
        try:
            app(prog_name="halfsample")
        except HalfsampleError as error:
            _report("Error", error)
            sys.exit(2)
