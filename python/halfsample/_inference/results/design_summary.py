"""A design in words: its structure and its problems."""

import numpy as np
import polars as pl

from halfsample._base.errors import counted, printable
from halfsample._base.types import Codes, Floats, Indices
from halfsample._data.rows.distribution import distributions, quantiles
from halfsample._data.rows.streaming import stream_of, sum_batches
from halfsample._inference.imputation.stacked import signs_of_stacking
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.structure import lonely_problem
from halfsample._inference.variance.df import design_df
from halfsample._inference.variance.method import VarianceMethod


def summary(sample: Sample, method: VarianceMethod) -> dict[str, str]:
    in_subset = "" if sample.subset is None else f", of which {sample.subset.sum():,} in the subset"
    lines = {"rows": f"{sample.frame.height:,}{in_subset}"} | ({"data": "streamed"} if stream_of(sample.frame) else {})
    if sample.seed is not None:
        lines["sample seed"] = str(sample.seed)
    lines["weight"] = sample.design_weight.name or "1"
    if structure := sample.structure:
        lines |= {"strata": f"{len(structure.first.groups):,}", "PSUs": f"{len(structure.first.units):,}"}
        for stage, draw in enumerate(structure.draws, 1):
            if stage > 1:
                lines[f"stage {stage}"] = counted(len(draw.units), "unit")
            if draw.fractions.any():
                lines["fraction" if stage == 1 else f"fraction {stage}"] = _range(draw.fractions)
        if structure.lonely_psu != "fail":
            lines["lonely PSUs"] = structure.lonely_psu
    lines |= {"df": f"{design_df(sample, method):,.10g}", "variance": str(method)}
    if sample.imputed:
        lines["imputed"] = sample.imputed.summary()
    return lines | {f"step {number}": record["description"] for number, record in enumerate(sample.records, 1)}


def described(sample: Sample, method: VarianceMethod) -> str:
    """All that is known of a design, and then its problems."""
    weights = sample.weight.cast(pl.Float64).to_numpy()
    (tally,) = distributions([weights])
    median = float(quantiles([weights], [tally], [0.5])[0][0])
    lines, problems = summary(sample, method), []
    if structure := sample.structure:
        draw = structure.first
        rows, weighted = sum_batches(_by_psu, draw.units.codes, weights, len(draw.units))
        lines |= {"PSUs per stratum": _range(draw.sizes), "rows per PSU": _range(rows)}
        if structure.lonely_psu == "fail" and draw.lonely.any():
            problems.append(lonely_problem(draw, 0, np.flatnonzero(draw.lonely)))
        if len(empty := np.flatnonzero(weighted == 0)):
            problems.append(f"Every weight is 0 in {counted(len(empty), 'PSU')}: {draw.units.names(empty)}.")
    lines["weights"] = _span(tally.least, tally.most, median) if tally.rows else "0"
    lines["sum of weights"] = f"{tally.total:,.10g}"
    if tally.kish_loss is not None:
        lines["Kish loss"] = f"{tally.kish_loss:.3f}"
    if zeros := sample.frame.height - tally.rows:
        problems.append(f"The weight is 0 in {counted(zeros, 'row')}, which n does not count.")
    if tally.least < 0:
        problems.append(f"The weight is negative in {counted(int((weights < 0).sum()), 'row')}.")
    if tally.most > 20 * median:
        problems.append(
            f"The weight is over 20 times the median in {counted(int((weights > 20 * median).sum()), 'row')}."
        )
    if (df := design_df(sample, method)) < 8:
        problems.append(f"With {df:g} degrees of freedom, standard errors are themselves very uncertain.")
    if sample.imputed is None:
        problems += signs_of_stacking(sample)
    listed = ["Problems:", *(f"- {printable(problem)}" for problem in problems)] if problems else ["No problems found."]
    return "\n".join([aligned(lines), "", *listed])


def aligned(lines: dict[str, str]) -> str:
    width = max(map(len, lines))
    return "\n".join(f"{name:{width}}  {printable(text)}" for name, text in lines.items())


def _by_psu(psus: Codes, weights: Floats, count: int) -> tuple[Indices, Indices]:
    """The rows of each PSU, and those of them that have a weight."""
    return np.bincount(psus, minlength=count), np.bincount(psus[weights != 0], minlength=count)


def _range(values: Floats | Codes | Indices) -> str:
    return _span(float(values.min()), float(values.max()), float(np.median(values)))


def _span(low: float, high: float, median: float) -> str:
    return f"{low:,.6g}" if low == high else f"{low:,.6g} to {high:,.6g}, median {median:,.6g}"
