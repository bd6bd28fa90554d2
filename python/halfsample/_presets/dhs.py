"""Doubts about a DHS file's design: which column has its strata, and whether it holds more than one survey."""

import polars as pl

from halfsample._base.errors import warn
from halfsample._base.messages import Argument, Message
from halfsample._data.rows.frame import Frame
from halfsample._data.rows.groups import group
from halfsample._presets.choose import ColumnNames
from halfsample._presets.table import Preset
from halfsample._presets.values import distinct_rows, number_or_null

# A team spends days in a cluster. Interviews this many months apart are from two visits.
_MONTHS_BETWEEN_VISITS = 6
# One survey may return to a few clusters, or be in them at the new year. It does not do so in this share of them.
_SHARE_VISITED_TWICE = 0.25
# One survey's fieldwork in a stratum does not pause for more months than this.
_LONGEST_PAUSE = 12


def warn_if_strata_are_in_doubt(frame: Frame, names: ColumnNames, preset: Preset, surveys: list[str]) -> None:
    """Warn if v022 and v023 group the rows differently. Either may be what the survey's report took as its strata."""
    prefix = preset.recode_prefix
    if f"{prefix}023" not in names:
        return
    taken, other = names[preset.strata], names[f"{prefix}023"]
    *survey_labels, taken_labels, other_labels = distinct_rows(frame, [*surveys, taken, other])
    pairs = pl.DataFrame({"survey": _numbered(survey_labels, len(taken_labels))})
    pairs = pairs.with_columns(taken=taken_labels, other=other_labels).drop_nulls("other")
    counts = pairs.group_by("survey").agg(pl.col("taken", "other").n_unique(), pairs=pl.len())
    # A v023 that is blank, or has the single value "national", says nothing of the strata.
    differing = counts.filter(pl.col("other") > 1, pl.col("pairs") > pl.min_horizontal("taken", "other"))
    if differing.height:
        region_and_residence = [other[: -len("023")] + number for number in ("024", "025")]
        warn(
            Message(
                "{taken} and {other} give different strata, and {taken} is taken. Look up the strata in the sampling "
                "appendix of the survey's report, and name them: {as_taken}, {as_other}, or {as_crossed} for region by "
                "residence.",
                taken=taken,
                other=other,
                as_taken=Argument("strata", taken),
                as_other=Argument("strata", other),
                as_crossed=Argument("strata", region_and_residence),
            )
        )


def warn_if_surveys_are_mixed(
    frame: Frame, names: ColumnNames, preset: Preset, surveys: list[str], strata: list[str]
) -> None:
    """Warn if the dates of interview show several surveys in one stratum.

    v000 gives only the country and the phase of the questionnaire, and every survey numbers its clusters from 1.
    """
    month = _month_of_interview(names, preset.recode_prefix)
    if month is None:
        return
    *labels, months = distinct_rows(frame, [*surveys, *strata, names[preset.psu], month])
    visits = pl.DataFrame(
        {
            "survey": _numbered(labels[: len(surveys)], len(months)),
            "stratum": _numbered(labels[:-1], len(months)),
            "cluster": _numbered(labels, len(months)),
            "month": months,
        }
    ).drop_nulls("month")
    months_spanned = pl.col("month").max() - pl.col("month").min()
    clusters = visits.group_by("survey", "cluster").agg(twice=months_spanned >= _MONTHS_BETWEEN_VISITS)
    shares_visited_twice = clusters.group_by("survey").agg(pl.col("twice").mean())["twice"]
    pauses = visits.group_by("stratum").agg(pause=pl.col("month").sort().diff().max())["pause"]
    if (shares_visited_twice > _SHARE_VISITED_TWICE).any() or (pauses > _LONGEST_PAUSE).any():
        warn(
            Message(
                "By the dates of interview in {column}, the data holds several surveys that are taken for one, so "
                "their strata and clusters of the same number are merged. Name a column that tells the surveys apart, "
                "with {survey=}.",
                column=month.meta.root_names()[0],
            )
        )


def _month_of_interview(names: ColumnNames, prefix: str) -> pl.Expr | None:
    """A count of months: the century month code, or else the year's first month."""
    if f"{prefix}008" in names:
        return number_or_null(names[f"{prefix}008"])
    if f"{prefix}007" in names:
        return number_or_null(names[f"{prefix}007"]) * 12
    return None


def _numbered(keys: list[pl.Series], rows: int) -> pl.Series:
    """A number for each row that is the same where all the keys are."""
    return pl.Series(group(keys, rows).codes)
