"""Sampling errors and replicate weights for complex surveys."""

import importlib as _importlib
import typing as _typing

from halfsample import _core
from halfsample._analysis.statistics.crosstab import Crosstab
from halfsample._base.errors import HalfsampleError, HalfsampleWarning
from halfsample._data.read import Files, read, scan
from halfsample._design import Design, read_design
from halfsample._inference.results.result import Result
from halfsample._inference.sample.structure import Stage
from halfsample._inference.variance.schemes import hadamard
from halfsample._weighting.report import WeightingReport

if _typing.TYPE_CHECKING:
    from halfsample import planning, presets
    from halfsample._analysis.models.model import Model
    from halfsample._analysis.reports.components import DeffComponents
    from halfsample._analysis.reports.report import SamplingErrors
    from halfsample._studies.selection.plan import SamplingPlan
    from halfsample._studies.selection.selection import Nonresponse, Selection
    from halfsample._studies.simulation.result import Simulation
    from halfsample._studies.simulation.run import simulate
else:
    # Many programs need none of these, so each is imported from its module on first use.
    _LATER = {
        "DeffComponents": "_analysis.reports.components",
        "Model": "_analysis.models.model",
        "Nonresponse": "_studies.selection.selection",
        "SamplingErrors": "_analysis.reports.report",
        "SamplingPlan": "_studies.selection.plan",
        "Selection": "_studies.selection.selection",
        "Simulation": "_studies.simulation.result",
        "planning": "planning",
        "presets": "presets",
        "simulate": "_studies.simulation.run",
    }

    def __getattr__(name: str) -> object:
        if name not in _LATER:
            raise AttributeError(f"module 'halfsample' has no attribute {name!r}")
        module = _importlib.import_module(f"halfsample.{_LATER[name]}")
        return module if name == _LATER[name] else getattr(module, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LATER})


__all__ = [
    "Crosstab",
    "DeffComponents",
    "Design",
    "Files",
    "HalfsampleError",
    "HalfsampleWarning",
    "Model",
    "Nonresponse",
    "Result",
    "SamplingErrors",
    "SamplingPlan",
    "Selection",
    "Simulation",
    "Stage",
    "WeightingReport",
    "hadamard",
    "planning",
    "presets",
    "read",
    "read_design",
    "scan",
    "simulate",
]
__version__ = _core.VERSION
