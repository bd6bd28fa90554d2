"""Imports go one way. Those inside a function or under TYPE_CHECKING count too."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import halfsample
from processes import python

# In the order of the pipeline. A folder imports only from itself and from those before it.
FOLDERS = [
    "_base",
    "_data/read",
    "_data/batches",
    "_data/expressions",
    "_data/rows",
    "_inference/totals",
    "_inference/sample",
    "_inference/variance",
    "_inference/fitting",
    "_inference/engine",
    "_inference/imputation",
    "_inference/results",
    "_weighting",
    "_weighting/files",
    "_analysis/statistics",
    "_analysis/models",
    "_analysis/planning",
    "_analysis/reports",
    "_design",
    "_studies/selection",
    "_studies/simulation",
    "_presets",
    "_cli",
]
# The modules at the top only offer what the folders hold. Of the folders, only the command line may use them.
PUBLIC = {"__init__", "__main__", "planning", "presets"}
ROOT = Path(halfsample.__file__).parent


def imports():
    """Each module with those of the package that it imports, all named as tuples below `halfsample`."""
    paths = {path.relative_to(ROOT).with_suffix("").parts: path for path in ROOT.rglob("*.py")}
    graph = {module: set() for module in [*paths, ("_core",)]}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                for alias in node.names:
                    package, *name = ".".join(filter(None, [getattr(node, "module", ""), alias.name])).split(".")
                    if package == "halfsample":
                        readings = (name, [*name, "__init__"], name[:-1], [*name[:-1], "__init__"])
                        graph[module].add(next(one for one in map(tuple, readings) if one in graph))
    return graph


def place(module):
    """The compiled kernels come before every folder."""
    if len(module) == 1:
        return -1 if module == ("_core",) else FOLDERS.index("_cli")
    return FOLDERS.index("/".join(module[:-1]))


def test_only_the_public_modules_lie_outside_the_folders():
    assert {path.stem for path in ROOT.glob("*.py")} == PUBLIC
    assert {path.parent.relative_to(ROOT).as_posix() for path in ROOT.glob("*/**/[a-z]*.py")} == set(FOLDERS)


def test_imports_go_down_the_folders_and_never_round():
    graph = imports()
    assert ("_core",) in graph["_inference", "totals", "table"]
    assert [(module, used) for module in graph for used in graph[module] if place(used) > place(module)] == []
    TopologicalSorter(graph).prepare()


def test_the_tests_mirror_the_folders():
    tests = Path(__file__).parent
    assert [folder for folder in FOLDERS if not any((tests / folder.lstrip("_")).rglob("test_*.py"))] == []


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


FIRST_USE = """
import sys, halfsample as hs
later = {"halfsample._analysis.models", "halfsample._analysis.reports", "halfsample._studies"}
assert not {"scipy", "formulaic", *later} & {*sys.modules}
assert {name for name in dir(hs) if not name.startswith("_")} == set(hs.__all__)
assert [getattr(hs, name).__name__.removeprefix("halfsample.") for name in hs.__all__] == hs.__all__
assert not hasattr(hs, "preset")
"""


def test_the_names_that_wait_for_their_first_use_are_all_there():
    assert python("-c", FIRST_USE).returncode == 0
