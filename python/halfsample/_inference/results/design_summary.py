"""A design in words: its structure and its problems."""

import numpy as np
import polars as pl

from halfsample._base.errors import counted, printable
from halfsample._base.types import Codes, Floats, Indices
from halfsample._data.batches.streaming import sum_batches
from halfsample._data.rows.distribution import Distribution, distributions, quantiles
from halfsample._data.rows.frame import frame_stream
from halfsample._inference.imputation.undeclared import signs_of_stacking
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.structure import Structure, lonely_problem
from halfsample._inference.sample.subset import condition_lines
from halfsample._inference.variance.df import design_df
from halfsample._inference.variance.method import VarianceMethod

# A weight of more than this many times the median, and fewer degrees of freedom than this, are reported as problems.
_EXTREME_WEIGHT = 20
_FEW_DF = 8


def summary(sample: Sample, method: VarianceMethod) -> dict[str, str]:
    """The lines that a design prints, each as a name and a text."""
    lines = {"rows": f"{sample.frame.height:,}"}
    if sample.subset is not None:
        lines["rows"] += f", of which {sample.subset.sum():,} in the subset"
        lines |= _subset_summary(sample)
    if frame_stream(sample.frame):
        lines["data"] = "streamed"
    if sample.seed is not None:
        lines["sample seed"] = str(sample.seed)
    lines["weight"] = sample.design_weight.name or "1"
    if sample.structure:
        lines |= _structure_summary(sample.structure)
    lines["df"] = f"{design_df(sample, method):,.10g}"
    lines["variance"] = str(method)
    if sample.imputed:
        lines["imputed"] = sample.imputed.summary()
    return lines | {f"step {number}": record["description"] for number, record in enumerate(sample.records, 1)}


def _subset_summary(sample: Sample) -> dict[str, str]:
    imputed_subsets = sample.imputed.subsets if sample.imputed else ()
    lines = condition_lines([subset.conditions for subset in imputed_subsets] or [sample.conditions])
    return {"subset" if number == 1 else f"subset {number}": line.text for number, line in enumerate(lines, 1)}


def _structure_summary(structure: Structure) -> dict[str, str]:
    lines = {"strata": f"{len(structure.first.groups):,}", "PSUs": f"{len(structure.first.units):,}"}
    for stage, draw in enumerate(structure.draws, 1):
        if stage > 1:
            lines[f"stage {stage}"] = counted(len(draw.units), "unit")
        if draw.fractions.any():
            lines["fraction" if stage == 1 else f"fraction {stage}"] = _range_of(draw.fractions)
    if structure.lonely_psu != "fail":
        lines["lonely PSUs"] = structure.lonely_psu
    return lines


def described(sample: Sample, method: VarianceMethod) -> str:
    """All that is known of a design, and then its problems."""
    weights = sample.weight.cast(pl.Float64).to_numpy()
    (distribution,) = distributions([weights])
    median = float(quantiles([weights], [distribution], [0.5])[0][0])
    lines = summary(sample, method)
    problems = []
    if sample.structure:
        draw = sample.structure.first
        rows, weighted_rows = sum_batches(_count_by_psu, draw.units.codes, weights, len(draw.units))
        lines |= {"PSUs per stratum": _range_of(draw.sizes), "rows per PSU": _range_of(rows)}
        if sample.structure.lonely_psu == "fail" and draw.lonely.any():
            problems.append(str(lonely_problem(draw, 0, np.flatnonzero(draw.lonely))))
        empty = np.flatnonzero(weighted_rows == 0)
        if len(empty):
            problems.append(f"Every weight is 0 in {counted(len(empty), 'PSU')}: {draw.units.names(empty)}.")
    lines["weights"] = _range_text(distribution.least, distribution.most, median) if distribution.rows else "0"
    lines["sum of weights"] = f"{distribution.total:,.10g}"
    if distribution.kish_loss is not None:
        lines["Kish loss"] = f"{distribution.kish_loss:.3f}"
    problems += _weight_problems(weights, sample.frame.height, distribution, median)
    df = design_df(sample, method)
    if df < _FEW_DF:
        problems.append(f"With {df:g} degrees of freedom, standard errors are themselves very uncertain.")
    if sample.imputed is None:
        problems += map(str, signs_of_stacking(sample))
    listed = ["Problems:", *(f"- {printable(problem)}" for problem in problems)] if problems else ["No problems found."]
    return "\n".join([aligned(lines), "", *listed])


def _weight_problems(weights: Floats, row_count: int, distribution: Distribution, median: float) -> list[str]:
    problems = []
    zeros = row_count - distribution.rows
    if zeros:
        problems.append(f"The weight is 0 in {counted(zeros, 'row')}, which n does not count.")
    if distribution.least < 0:
        problems.append(f"The weight is negative in {counted(int((weights < 0).sum()), 'row')}.")
    if distribution.most > _EXTREME_WEIGHT * median:
        extreme = int((weights > _EXTREME_WEIGHT * median).sum())
        problems.append(f"The weight is over {_EXTREME_WEIGHT} times the median in {counted(extreme, 'row')}.")
    return problems


def aligned(lines: dict[str, str]) -> str:
    """The lines as two columns of text."""
    width = max(map(len, lines))
    return "\n".join(f"{name:{width}}  {printable(text)}" for name, text in lines.items())


def _count_by_psu(psus: Codes, weights: Floats, psu_count: int) -> tuple[Indices, Indices]:
    """The rows of each PSU, and those of them that have a weight."""
    return np.bincount(psus, minlength=psu_count), np.bincount(psus[weights != 0], minlength=psu_count)


def _range_of(values: Floats | Codes | Indices) -> str:
    return _range_text(float(values.min()), float(values.max()), float(np.median(values)))


def _range_text(least: float, most: float, median: float) -> str:
    return f"{least:,.6g}" if least == most else f"{least:,.6g} to {most:,.6g}, median {median:,.6g}"
