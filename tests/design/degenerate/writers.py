"""Every way to write a file. As a script, it tries each with too little room, and prints what came of it."""

import json
import os
import shutil
import sys
from pathlib import Path

import halfsample as hs
from design.degenerate.calls import Scene
from design.degenerate.commands import DESIGN, command
from design.degenerate.frames import SOUND

RECIPE = """
format_version = 1
data = "data.parquet"
design = { weight = "w", strata = "stratum", psu = "psu", method = "brr" }
output = { path = "out/w.csv" }
"""
SCENE = Scene(SOUND, "fay")


def _method(name, path, **options):
    owner, method = name.split(".")
    return lambda: getattr(SCENE.made(owner), method)(f"out/{path}", **options)


def _command(line):
    def write():
        status, _, message = command(line)
        if status:
            assert status == 2
            raise hs.HalfsampleError(message.strip())

    return write


METHODS = [
    *(("Design.write_weights", f"w.{suffix}") for suffix in ("parquet", "csv", "dta")),
    ("SamplingErrors.write_csv", "a.csv"),
    ("SamplingErrors.write_excel", "a.xlsx"),
    ("SamplingErrors.write_html", "a.html"),
    ("WeightingReport.write_html", "a.html"),
]
COMMANDS = [
    *(f"estimate {DESIGN} --mean y --output out/a.{suffix}" for suffix in ("csv", "parquet")),
    f"fit {DESIGN} --formula y~x --output out/a.csv",
    *(f"errors {DESIGN} --mean y --output out/a.{suffix}" for suffix in ("csv", "xlsx", "html")),
    "weights recipe.toml",
]
WRITERS = {" ".join(pair): _method(*pair) for pair in METHODS} | {line: _command(line) for line in COMMANDS}
WRITERS["parts"] = _method("Design.write_weights", "parts", partitioned=True)


def _files():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def _cramped(write, room):
    """The message of the refusal, with no file allowed to grow past `room` bytes."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        write()
    except hs.HalfsampleError as error:
        return str(error)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    return "written"


def _outcomes(name, write):
    shutil.rmtree("out", ignore_errors=True)
    os.mkdir("out")
    write()
    whole = _files()
    size = max(map(len, whole.values()))
    for room in (0, size // 2, size - 20):
        if name == "parts":
            # A finished part is never written again.
            Path("out/parts/part-00000.parquet").unlink()
            message = _cramped(write, room)
            tidy = not any(path.suffix in (".partial", ".parquet") for path in _files())
            write()
            yield message, tidy and _files() == whole
        else:
            for path in whole:
                path.write_text("earlier")
            yield _cramped(write, room), _files() == dict.fromkeys(whole, b"earlier")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    SOUND.write_parquet("data.parquet")
    Path("recipe.toml").write_text(RECIPE)
    print(json.dumps({name: list(_outcomes(name, write)) for name, write in WRITERS.items()}))
