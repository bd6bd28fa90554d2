"""What each call must do with spoilt data. It follows from the role of the spoilt column and the kind of damage."""

import re
from enum import IntEnum

import polars as pl

from design.degenerate.calls import DESIGNS, STRUCTURE
from design.degenerate.frames import SHAPES, SPOILT
from design.degenerate.roles import matches, roles, starts_from_the_design
from halfsample._presets.table import PRESETS


class Must(IntEnum):
    """Where several apply, as when a column has two roles, the greatest holds."""

    NOT_CHANGE = 0  # give the very numbers that sound data gives
    ANSWER = 1
    ANSWER_OR_EXPLAIN = 2  # whether the answer exists depends on the values
    REFUSE = 3


# Sound data

_LINEARIZED = {"taylor", "lonely", "calibrated", "imputed", "streamed"}
_IMPUTED = {"imputed", "imputed replicates"}
_ALL = set(DESIGNS)
# Every call answers on sound data, but for these: the designs, the calls, and the reason that they give.
NOT_OFFERED = [
    (_ALL, "Model.reliability Result.reliability", "is for proportions"),
    (_LINEARIZED, "*.bias *.pseudovalues *.replicates Design.statistic_of_weights", r"Call bootstrap\(\)"),
    (_IMPUTED, "Design.write_weights read_design", "'y', which is imputed"),
    (_LINEARIZED, "read_design", "has no replicate weights"),
    ({"supplied"}, "Design.bootstrap Design.brr Design.jackknife Design.sdr Design.pair_psus", "needs strata and PSUs"),
    ({"supplied"}, "Design.deff_components DeffComponents.* SamplingErrors.best_cluster_size", "needs .*PSUs"),
    (_ALL - _LINEARIZED, "Design.pair_psus", "before choosing the replicates"),
    ({"subset"}, "Design.adjust_nonresponse Design.calibrate Design.poststratify Design.trim", "before subset"),
    ({"subset"}, "WeightingReport.* Design.write_weights read_design", "before subset"),
    (_IMPUTED, "Design.deff_components DeffComponents.* Model.aic", "not pool"),
    (_IMPUTED, "Model.bias Model.pseudovalues Model.replicates", "a pooled result offers none"),
    (_IMPUTED, "Result.bias Result.pseudovalues Result.replicates", "a pooled result offers none"),
    (_IMPUTED, "Design.plausible_values", "no column is named 'y'"),
]


def why_not_offered(name, method):
    """A pattern for the refusal of a call on sound data, or None if it must answer."""
    return next((reason for designs, calls, reason in NOT_OFFERED if method in designs and matches(name, calls)), None)


# Spoilt data

# The ways to spoil a column, from `frames`. One that is of two kinds must meet the demands of both.
KINDS = {
    "retyped": ["Decimal", "Float32", "Int8", "Int128"],
    "gappy": ["some null", "some NaN", "one value"],
    "empty": ["all null", "all NaN", "no type", "Enum of nothing"],
    "flat": ["all zero", "all but one zero", "zero outside a PSU", "constant", "one value"],
    "recoded": ["distinct", "greatest integers", "Boolean", "numerals"],
    "negative": ["negative"],
    "scaled": ["large", "small"],
    "extreme": ["huge", "tiny", "one huge"],
    "infinite": ["one infinite", "both infinities"],
    "labels": ["text", "Categorical", "Binary", "Date", "Datetime", "Duration"],
    # Blanks are labels where labels are wanted, and missing where numbers are.
    "blank": ["empty text", "Enum of nothing"],
    "nested": ["List", "Struct", "Object"],
}
# A row for each role in `roles`.
_TABLE = """
           retyped  gappy   empty   flat    recoded  negative  scaled  extreme  infinite  labels  blank   nested
summed     answer   answer  answer  answer  answer   answer    answer  either   refuse    refuse  answer  refuse
squared    answer   answer  answer  answer  answer   answer    either  either   refuse    refuse  answer  refuse
drawn      answer   answer  answer  answer  answer   answer    answer  either   either    refuse  answer  refuse
modelled   answer   answer  refuse  either  either   either    answer  either   either    refuse  refuse  refuse
varying    answer   answer  either  either  either   answer    answer  either   either    either  either  refuse
predictor  answer   answer  refuse  either  either   answer    answer  either   refuse    either  either  refuse
complete   answer   refuse  refuse  answer  answer   answer    answer  answer   answer    answer  answer  refuse
weight     answer   refuse  refuse  answer  answer   refuse    answer  refuse   refuse    refuse  refuse  refuse
amount     answer   refuse  refuse  either  either   either    either  either   refuse    refuse  refuse  refuse
domain     answer   answer  answer  answer  answer   answer    answer  answer   answer    answer  answer  refuse
levels     answer   answer  refuse  answer  answer   answer    answer  answer   answer    answer  answer  refuse
category   answer   answer  refuse  either  either   either    either  either   either    either  either  refuse
unit       answer   refuse  refuse  answer  answer   answer    answer  answer   answer    answer  answer  refuse
class      answer   refuse  refuse  either  either   answer    answer  either   either    answer  answer  refuse
named      refuse   refuse  refuse  refuse  refuse   refuse    refuse  refuse   refuse    refuse  refuse  refuse
condition  refuse   refuse  refuse  refuse  refuse   refuse    refuse  refuse   refuse    refuse  refuse  refuse
written    answer   answer  answer  answer  answer   answer    answer  answer   answer    either  either  refuse
"""
_WORDS = {"answer": Must.ANSWER, "either": Must.ANSWER_OR_EXPLAIN, "refuse": Must.REFUSE}
_HEADER, *_ROWS = (line.split() for line in _TABLE.strip().splitlines())
TABLE = {role: {kind: _WORDS[word] for kind, word in zip(_HEADER, words, strict=True)} for role, *words in _ROWS}

# These solve an equation or need a sample of some size, so a few rows or odd weights may leave them with no answer.
# Plain estimators have no such excuse: where an estimate does not exist, they give null and say why.
_DEMANDING = """
    Design.glm Design.multinomial Design.ordinal Design.cox Model.* Design.t_test Design.poverty_* *.contrast
    Design.adjust_nonresponse Design.calibrate Design.poststratify Design.trim WeightingReport.* read_design
    Design.sampling_errors SamplingErrors.* Design.deff_components DeffComponents.*
    Selection SamplingPlan* Nonresponse Stage simulate Simulation.*
"""
# So do these designs, which meet totals or need a certain number of PSUs.
_DEMANDING_DESIGNS = {"calibrated", "calibrated replicates", "groups", "gurney_jewett", "naive", "paired"}
# The calls on a design that estimate no variance, so that a lonely PSU need not stop them.
_NO_VARIANCE = """
    Design.data Design.df Design.*seed Design.coefficients Design.weights Design.write_weights Design.pair_psus
    Design.weighting_report WeightingReport.*
"""


def _has_lonely_psu(frame):
    return (frame.group_by("stratum").agg(pl.col("psu").n_unique())["psu"] == 1).any()


def duties(how, name, method):
    """All that is asked of the call `name`, with the frame `SPOILT[how]` and the design `method`."""
    frame, uses = SPOILT[how], roles(name, method)
    if how in SHAPES:
        if not uses:
            return {Must.ANSWER}
        if frame.is_empty():
            return {Must.REFUSE}
        asked, alters_the_sample = {Must.ANSWER}, True
    else:
        spoilt, damage = how.split(" ", 1)
        kinds = [kind for kind, members in KINDS.items() if damage in members]
        asked = {TABLE[role][kind] for column, role in uses if column == spoilt for kind in kinds}
        if not asked:
            return {Must.NOT_CHANGE}
        alters_the_sample = spoilt in STRUCTURE.values() and kinds != ["retyped"] and Must.REFUSE not in asked
    if not alters_the_sample:
        return asked

    on_design = starts_from_the_design(name)
    if matches(name, _DEMANDING) or (on_design and method in _DEMANDING_DESIGNS):
        asked.add(Must.ANSWER_OR_EXPLAIN)
    if ("psu", "unit") in uses and _has_lonely_psu(frame):
        needs_two_psus = on_design and not matches(name, _NO_VARIANCE) and method != "lonely"
        asked.add(Must.REFUSE if needs_two_psus else Must.ANSWER_OR_EXPLAIN)
    return asked


# A refusal names the spoilt column, or says one of these, which name the argument or the fault in the frame's shape.
_CAUSES = [
    "(data|frame) has no rows|preset needs the weight",
    "only one PSU|One PSU is left without a partner|every stratum has one PSU",
    "No column has all the labels 'a'; 'b'",
    "^size must be|^The probability of responding must",
]
# Where the answer may not exist, a refusal can instead say why it does not.
NO_ANSWER = [
    # Models and comparisons
    "The outcome is separated|The model has no coefficients|The response needs from 2|no two labels of",
    "A contrast needs one number for each|differ in the levels of|no median above 0|rows add up to 0 or less",
    # Weighting
    "Every weight is 0|The weights do not converge|The limits cannot be met|There is no respondent to carry",
    "No row with a weight adds to the total of|A control has no weight at all",
    # Reports and plans
    "nothing to report|has no design effect|needs at least three proportions|No row has a value of bias",
    "needs roh, and every PSU|n must be a number in|their sizes cannot add up to more than n",
    # Designs and draws
    "replicates, with a PSU in each group|needs the same number of PSUs in every stratum",
    "population_size is below the number of units sampled|which is not a prime number",
    "Stage 2 has a single unit|needs size=, as each unit is a single row|seems to hold several cycles",
]


def aliases(column, name):
    """What a call may name a column, as presets and plausible values give it other names."""
    if name.startswith("presets.") and column in STRUCTURE.values():
        preset = next(row for row in PRESETS if row.survey == name.removeprefix("presets."))
        return [{"w": preset.weight, "stratum": preset.strata, "psu": preset.psu}[column]]
    if name == "Design.plausible_values":
        return [column, "score"]
    return ["y", "y1"] if column == "y" else [column]


def gives_its_cause(refusal, how, name, asked):
    causes = _CAUSES + NO_ANSWER if Must.ANSWER_OR_EXPLAIN in asked else _CAUSES
    names = [] if how in SHAPES else [rf"\b{alias}\b" for alias in aliases(how.split()[0], name)]
    return any(re.search(cause, refusal) for cause in causes + names)
