"""The command line, run in this process."""

import io
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

from halfsample._cli import main

DESIGN = "data.parquet --weight w --strata stratum --psu psu"


def command(line, *more):
    """Gives the exit status, and what went to standard output and to standard error."""
    out, err, status = io.StringIO(), io.StringIO(), None
    arguments = mock.patch.multiple(sys, argv=["halfsample", *shlex.split(line), *more], excepthook=sys.excepthook)
    with arguments, redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue(), err.getvalue()
