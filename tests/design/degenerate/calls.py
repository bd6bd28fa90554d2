"""Every public call, with arguments that suit the survey in `frames`."""

import inspect
import os
from functools import cached_property, partial, reduce
from unittest import mock
from uuid import uuid4

import numpy as np
import polars as pl

import halfsample as hs
from halfsample._presets.table import PRESETS
from samples import METHODS, build, declare

# Only the package makes these, so their constructors are not for users.
RETURNED = {"Crosstab", "DeffComponents", "Files", "Model", "Result", "SamplingErrors", "Simulation", "WeightingReport"}
RETURNED |= {"planning.Bounds", "planning.VarianceFunction"}


def _public(owner, prefix=""):
    for name in owner.__all__ if inspect.ismodule(owner) else [name for name in dir(owner) if name[0] != "_"]:
        member = (getattr if inspect.ismodule(owner) else inspect.getattr_static)(owner, name)
        if inspect.ismodule(member) or (inspect.isclass(member) and not issubclass(member, Exception)):
            yield from [prefix + name] * (inspect.isclass(member) and prefix + name not in RETURNED)
            yield from _public(member, f"{prefix}{name}.")
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod | property | cached_property):
            yield prefix + name


PUBLIC = list(_public(hs))

TOTALS = {"kind": {"a": 700, "b": 600, "c": 800}}
STRUCTURE = {"weight": "w", "strata": "stratum", "psu": "psu"}
SHARE, EVENT = pl.col("y") / pl.col("x"), pl.col("old")
_PLANNED = {"deff": 2, "roh": 0.1, "cluster_size": 10, "share": 0.5, "known": [2, 3], "other": [1.5, 2], "delta": 0.5}
_PLANNED |= {"n": 100, "n_a": 30, "n_b": 40, "sd": 2, "se": 0.1, "psu_cost": 100, "row_cost": 5}
# For a parameter with no default, in whatever call has it.
USUAL = _PLANNED | {
    "variables": "y",
    "numerator": "y",
    "denominator": "x",
    "rows": "kind",
    "columns": "old",
    "between": "old",
    "predictors": ["x", "z"],
    "formula": "y ~ x + C(kind)",
    "where": "old",
    "respondent": "old",
    "totals": TOTALS,
    "source": "y",
    "variable": "kind",
    "terms": "x",
    "seed": 1,
    "order": 6,
    "number": 1,
    "total": 500,
    "proportion": 0.3,
    "base": 500,
}


OWN = {
    "Design": STRUCTURE,
    "Design.bootstrap": {"replicates": 10, "seed": 1},
    "Design.sdr": {"replicates": 12, "order_by": "x"},
    "Design.mean": {"by": "kind", "deff": True},
    "Design.proportion": {"variables": "kind", "deff": True},
    "Design.covariance": {"variables": ["y", "x"]},
    "Design.correlation": {"variables": ["y", "x"]},
    "Design.statistic_of_totals": {"statistics": SHARE},
    "Design.statistic_of_weights": {"function": lambda frame, w: w.max(initial=0)},
    "Design.multinomial": {"formula": "kind ~ x"},
    "Design.ordinal": {"formula": "old ~ x + y"},
    "Design.cox": {"formula": "x", "time": "y", "event": "old"},
    "Design.calibrate": {"totals": TOTALS | {"x": 4100}, "method": "raking"},
    "Design.adjust_nonresponse": {"respondent": pl.col("id") % 7 > 0, "classes": "kind"},
    "Design.with_columns": {"doubled": 2 * pl.col("id")},
    "Design.trim": {"limits": (None, 45)},
    "Design.plausible_values": {"sets": {"score": ["y", "x"]}},
    "Design.implicates": {"column": "imputation", "key": "id"},
    "Design.sampling_errors": {
        "variables": ["y", "x"],
        "proportions": "kind",
        "subclasses": {"a": "old", "b": "z > 4"},
        "differences": [("a", "b")],
    },
    "Design.write_weights": {"path": "out.csv", "keep": ["y", "kind"]},
    "Design.from_replicates": {"weight": "w", "replicates": r"rep_\d+", "method": "bootstrap"},
    "Result.contrast": {"coefficients": {"a": 1, "b": -1}},
    "Crosstab.contrast": {"coefficients": [1, -1, 0, 0, 0, 0]},
    "Model.contrast": {"coefficients": [0, 1, -1, 0, 0]},
    "SamplingErrors.carry": {"n": 15},
    "SamplingErrors.carry_difference": {"n_a": 8, "n_b": 10},
    "SamplingErrors.plan": {"n": 500},
    "SamplingErrors.sample_size": {"rse": 0.05},
    "SamplingErrors.best_cluster_size": {"budget": 10_000},
    "SamplingErrors.write_csv": {"path": "out.csv"},
    "SamplingErrors.write_excel": {"path": "out.xlsx"},
    "SamplingErrors.write_html": {"path": "out.html"},
    "WeightingReport.write_html": {"path": "out.html"},
    "Selection": {"n": 3, "strata": "kind", "method": "pps", "size": "x"},
    "SamplingPlan.draw": {"seed": 1},
    "Nonresponse": {"probability": pl.col("x") / 3},
    "Stage": {"unit": "id", "population_size": 50},
    "simulate": {"statistics": {"mean": lambda design: design.mean("y")}, "samples": 3, "seed": 1},
    "presets.timss": {"year": 2019},
    "presets.pirls": {"year": 2016},
    "planning.variance_function": {"total": [100, 400, 2500], "se": [50, 100, 250]},
}


def _streamed(frame):
    with mock.patch("halfsample._data.rows.frame.HELD_VALUES", 0):
        return declare(frame.lazy())


def _imputed(frame):
    return declare(frame.rename({"y": "y1"}, strict=False)).plausible_values({"y": ["y1", "z"]})


DESIGNS = {method: partial(build, method) for method in METHODS} | {
    "lonely": lambda frame: declare(frame, lonely_psu="average", sampling_fraction=0.5),
    "subset": lambda frame: declare(frame).subset("id < 20").jackknife(),
    "calibrated": lambda frame: declare(frame).poststratify(TOTALS),
    "calibrated replicates": lambda frame: build("fay", frame).calibrate({"x": 4100}),
    "imputed": _imputed,
    "imputed replicates": lambda frame: _imputed(frame).brr(fay=0.5),
    "streamed": _streamed,
    "streamed replicates": lambda frame: _streamed(frame).bootstrap(10, seed=1),
}


_ANY_NUMBER = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


class Scene:
    """A frame, and what can be made of it with one of `DESIGNS`. Files go to the working folder."""

    def __init__(self, frame, method):
        self.frame, self.method, self._made = frame, method, {}
        # The kinds of object that came with a warning.
        self.warned = set()

    @staticmethod
    def parameters(name):
        member = reduce(getattr, name.split("."), hs)
        found = inspect.signature(member).parameters.values() if callable(member) else []
        return {one.name: one for one in found if one.name != "self" and one.kind not in _ANY_NUMBER}

    def call(self, name):
        """A function that makes the call, and its arguments."""
        member = reduce(getattr, name.split("."), hs)
        owner, _, attribute = name.rpartition(".")
        if owner not in ("", "planning", "presets") and not inspect.ismethod(member):
            receiver = self._stacked() if name == "Design.implicates" else self.made(owner)
            if not callable(member):
                return partial(getattr, receiver, attribute), {}
            member = getattr(receiver, attribute)
        if name == "SamplingPlan":
            return partial(member, hs.Selection(20)), {}
        parameters, own = self.parameters(name), OWN.get(name, {})
        needed = [key for key, one in parameters.items() if one.default is one.empty and key not in own]
        return member, {key: self._argument(name, key) for key in needed} | own

    def made(self, kind):
        """An object of a public class."""
        if kind not in self._made:
            self._made[kind] = _MAKERS[kind](self)
        return self._made[kind]

    def result_of(self, name):
        function, arguments = self.call(name)
        return function(**arguments)

    def _argument(self, name, key):
        if name.startswith("presets."):
            return self._preset(name.removeprefix("presets."))
        if name == "Design.from_replicates":
            return self._with_replicates([f"rep_{number}" for number in range(8)])
        if name == "read_design":
            self.made("Design").write_weights("weights.parquet", keep=["y", "kind"])
            return "weights.parquet"
        if key == "path":
            self.frame.select(~pl.selectors.object()).write_parquet(path := os.path.abspath(f"{uuid4()}.parquet"))
            return path
        if key == "plan":
            return self.made("SamplingPlan")
        return self.frame if key in ("data", "frame", "population") else USUAL[key]

    def _stacked(self):
        copies = [self.frame.with_columns(imputation=pl.repeat(number, pl.len())) for number in (1, 2)]
        return hs.Design(pl.concat(copies), **STRUCTURE)

    def _with_replicates(self, names):
        """Replicate weights that are spoilt as the main weight is."""
        weight = self.frame.get_column("w", default=pl.Series("w", [], pl.Float64))
        if not weight.dtype.is_float():
            return self.frame.hstack([weight.alias(name) for name in names])
        factors = np.random.default_rng(0).uniform(0.5, 1.5, (len(names), len(weight)))
        return self.frame.hstack([(weight * own).alias(name) for name, own in zip(names, factors, strict=True)])

    def _preset(self, survey):
        row = next(row for row in PRESETS if row.survey == survey)
        frame = self._with_replicates([row.replicates.format(number + 1) for number in range(row.count)])
        if row.described_by:
            frame = frame.with_columns(**dict(zip(row.described_by, (pl.lit("JK2"), 2, row.count, 0), strict=True)))
        if row.implicates:
            copies = [frame.with_columns(pl.lit(number + 1).alias(row.implicates)) for number in range(5)]
            frame = pl.concat(copies).rename({"id": row.key[1]}, strict=False)
        names = {"w": row.weight} | ({"stratum": row.strata, "psu": row.psu} if row.strata else {})
        return frame.rename(names, strict=False)


_MAKERS = {
    "Design": lambda scene: DESIGNS[scene.method](scene.frame),
    "Result": lambda scene: scene.made("Design").mean("y", by="kind"),
    "Crosstab": lambda scene: scene.result_of("Design.crosstab"),
    "Model": lambda scene: scene.made("Design").glm("old ~ y + x + C(kind)", family="binomial"),
    "SamplingErrors": lambda scene: scene.result_of("Design.sampling_errors"),
    "DeffComponents": lambda scene: scene.result_of("Design.deff_components"),
    "WeightingReport": lambda scene: scene.result_of("Design.calibrate").weighting_report(),
    "Files": lambda scene: scene.result_of("scan"),
    "Selection": lambda scene: scene.result_of("Selection"),
    "SamplingPlan": lambda scene: hs.SamplingPlan(hs.Selection(3, unit=["stratum", "psu"], method="pps")),
    "Simulation": lambda scene: scene.result_of("simulate"),
    "planning.VarianceFunction": lambda scene: scene.result_of("planning.variance_function"),
}
