"""Imports go one way. Those inside a function or under TYPE_CHECKING count too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import halfsample
from processes import python

# From the top down. A part, which is a module or a folder, imports only from itself and the layers below.
LAYERS = [
    "__main__",
    "_cli",
    "_recipe",
    "_declare",
    "__init__",
    "presets _simulation",
    "_presets _sampling",
    "_design",
    "_reports _weight_files",
    "_estimators _models",
    "_results",
    "_engine _weighting",
    "_describe _statistics",
    "_intervals",
    "_imputation",
    "_estimates",
    "_coverage",
    "_variance",
    "_sample _smooth",
    "_imputed _step",
    "_restratify _tangent",
    "planning",
    "_differentiate _planning _sparse _structure _tabulate _tally",
    "_groups",
    "_columns",
    "_frame",
    "_expressions _rowwise",
    "_sources",
    "_read _steadiness",
    "_display",
    "_cluster _files _html _progress _svg",
    "_errors",
    "_limits _types",
    "_core",
]
DEPTHS = {part: depth for depth, layer in enumerate(LAYERS) for part in layer.split()}


def imports():
    """Each module with those of the package that it imports, all named as tuples below `halfsample`."""
    root = Path(halfsample.__file__).parent
    paths = {path.relative_to(root).with_suffix("").parts: path for path in root.rglob("*.py")}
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


def test_imports_go_down_the_layers_and_never_round():
    graph = imports()
    assert {module[0] for module in graph} == set(DEPTHS)
    assert ("_core",) in graph["_errors",]
    parts = {(module[0], used[0]) for module in graph for used in graph[module] if used[0] != module[0]}
    assert not [(part, used) for part, used in parts if DEPTHS[used] <= DEPTHS[part]]
    TopologicalSorter(graph).prepare()


FIRST_USE = """
import sys, halfsample as hs
assert not {"scipy", "formulaic", "halfsample._models", "halfsample._reports", "halfsample._sampling"} & {*sys.modules}
assert {name for name in dir(hs) if not name.startswith("_")} == set(hs.__all__)
assert [getattr(hs, name).__name__.removeprefix("halfsample.") for name in hs.__all__] == hs.__all__
assert not hasattr(hs, "preset")
"""


def test_the_names_that_wait_for_their_first_use_are_all_there():
    assert python("-c", FIRST_USE).returncode == 0
