"""Values that are wrong for nearly every parameter, and the few parameters for which they are not."""

import re

import numpy as np
import polars as pl

from design.degenerate.expectations import NO_ANSWER, Must
from design.degenerate.frames import SOUND
from design.degenerate.roles import matches

WRONG = {
    "None": None,
    "True": True,
    "-1": -1,
    "0": 0,
    "1.5": 1.5,
    "nan": np.nan,
    "inf": np.inf,
    "1e308": 1e308,
    "10**400": 10**400,
    "1j": 1j,
    "''": "",
    "'nothing'": "nothing",
    "NUL": "\0",
    "b'y'": b"y",
    "object()": object(),
    "[]": [],
    "[None]": [None],
    "[[]]": [[]],
    "[1,'y']": [1, "y"],
    "{}": {},
    "{'y':None}": {"y": None},
    "{1:[]}": {1: []},
    "eye(2)": np.eye(2),
    "array(1)": np.array(1),
    "lit(None)": pl.lit(None),
    "all()": pl.all(),
    "Series([1,None])": pl.Series([1, None]),
    "DataFrame()": pl.DataFrame(),
}

# The formulas of `planning` take arrays, in which None is a missing figure.
_NO_FIGURES = "[] [None] [[]] DataFrame()"
_ONES = "array(1) Series([1,None])"
_POSITIVE = f"1.5 {_ONES} {_NO_FIGURES}"
_FRACTIONS = f"0 eye(2) {_ONES} {_NO_FIGURES}"

# Patterns of call:parameter, and the values with which the call must answer. So it must with a parameter's default.
VALID = {
    # Switches
    "*:codes *:compare Design.*:deff *:drop_zero *:missing_as_zero *:multipliers *:shuffle": "True",
    "Design.cox:firth Design.multinomial:firth Design.ordinal:firth": "True",
    # Lists and mappings that may be empty
    "*:by *:classes *:codes *:dates *:differences *:keep *:key *:merge *:proportions *:ratios *:stages *:text": "[]",
    "Design:strata Design:psu Selection:strata Stage:unit Nonresponse:unit Nonresponse:known Files.read:columns": "[]",
    "Design.*:order_by Design.sampling_errors:variables": "[]",
    "*:dates *:groups *:reference *:truth": "{}",
    "Design.from_replicates:weight Design.subset:where Nonresponse:known": "None",
    # Any text
    "*:title": "None '' 'nothing' NUL",
    "SamplingPlan:prefix": "'nothing'",
    "read:missing scan:missing": "-1 0 1.5 inf 1e308 '' 'nothing' NUL [] [1,'y']",
    # Numbers
    "Design.bootstrap:seed SamplingPlan.draw:seed simulate:seed": "0",
    "Design.brr:fay Design:sampling_fraction Nonresponse:probability": "0",
    "Design.quantile:p": "0 array(1)",
    "*:df *:line Design.*:scale *:share_of_median Selection:size": "1.5",
    "*:df Design:population_size Stage:population_size": "inf",
    "*:null *:k *:lambda_": "-1 0 1.5",
    "SamplingErrors.*:n* SamplingErrors.*:*_cost SamplingErrors.*:cluster_size *:psus *:rse *:sd": "1.5",
    # Arrays
    "planning.*:cluster_size planning.*:kish_loss planning.*:*_cost planning.*:n_[ab] *.standard_error:n": _POSITIVE,
    "planning.sample_size:se planning.VarianceFunction.*:base planning.VarianceFunction.*:total": _POSITIVE,
    "planning.*:deff planning.*:delta planning.*:sd": f"1.5 {_FRACTIONS}",
    "planning.*:k planning.*:roh": f"-1 1.5 {_FRACTIONS}",
    "planning.*:proportion": _FRACTIONS,
    "planning.*:share": f"{_ONES} {_NO_FIGURES}",
    "planning.difference_variance:n": _NO_FIGURES,
    "planning.fit_*:other": f"-1 0 1.5 eye(2) {_ONES}",
    "planning.fit_*:known": "1.5",
    "planning.fit_lambda:known": f"eye(2) {_ONES}",
    "planning.variance_function:se": "1.5 array(1)",
}
# These have a form that the parameter may take, so whether they are answered depends on the data. A mapping may stand
# for the list of its keys, and a table for that of its columns.
_WELL_FORMED = {
    """
    *:variables *:numerator *:denominator *:predictors *:given *:proportions Design.statistic_of_totals:totals
    *:by *:household *:keep *:key *:order_by Design:strata Design:psu Selection:strata *:unit Nonresponse:known
    """: "lit(None) all() {'y':None}",
    "Design.quantile:p *:groups": "{1:[]}",
}


def _listed(table, place):
    return {label for patterns, labels in table.items() if matches(place, patterns) for label in labels.split()}


def duty_with(scene, name, parameter, label):
    """What a call must do when `parameter` has the value `WRONG[label]`, and the others their usual values."""
    place = f"{name}:{parameter}"
    valid = _listed(VALID, place)
    if label in valid:
        return Must.ANSWER
    default = scene.parameters(name)[parameter].default
    if type(default) is type(WRONG[label]) and default == WRONG[label]:
        # The usual arguments may depend on one that is now taken back.
        return Must.ANSWER_OR_EXPLAIN if parameter in scene.call(name)[1] else Must.ANSWER
    if label in _listed(_WELL_FORMED, place) or ("[]" in valid and label in ("{}", "DataFrame()")):
        return Must.ANSWER_OR_EXPLAIN
    return Must.REFUSE


# Where messages have another word for an argument.
_WORDS = {
    "*.contrast:coefficients": "contrast",
    "Design.from_replicates:replicates": "replicate weights?",
    "Design.subset:where": "subset",
    "Design.plausible_values:sets": "variable's name and columns",
    "Design.adjust_nonresponse:respondent": "respondents",
    "Design.sampling_errors:subclasses": "subclass",
    "SamplingErrors.carry:lambda_": "lambda",
    "simulate:variances": "variance method",
    "Design.cox:formula": "no coefficients",
    "Model.margins:at": "level .* of 'kind'|predictor 'kind'",
    "Model.marginal_effects:variables": "predictor",
    "planning.variance_function:*": "estimates",
    # A table of the wrong content is refused for what it lacks.
    "*:data SamplingPlan.draw:population simulate:population": "no column|no rows|needs rows",
}


def _ways_to_show(value):
    """The value itself, one of its items, or a column that it selects."""
    if isinstance(value, pl.Expr):
        return [repr(value), str(value), *map(repr, SOUND.select(value).columns)]
    if isinstance(value, str):
        return [repr(value), repr(value)[1:-1]]
    items = map(repr, value) if isinstance(value, list | dict) else []
    # Messages escape line breaks and tabs.
    return [repr(value).replace("\n", r"\n").replace("\t", r"\t"), *items]


def points_to_the_argument(refusal, name, parameter, label, duty):
    """Whether a message names the argument or shows its value."""
    signs = [parameter, *(word for place, word in _WORDS.items() if matches(f"{name}:{parameter}", place))]
    signs += [re.escape(text) for text in _ways_to_show(WRONG[label]) if text]
    patterns = [rf"(?<![\w.])(?:{sign})(?!\w|\.\d)" for sign in signs]
    if duty is Must.ANSWER_OR_EXPLAIN:
        patterns += NO_ANSWER
    return any(re.search(pattern, refusal, re.IGNORECASE) for pattern in patterns)
