"""Which columns each call uses, and in what role. A column that is not listed for a call cannot change its answer.

summed     the variable of a mean, total, quantile or the like
squared    the same, where its square is summed too
drawn      the same, in a draw or a subset that may leave the spoilt row out
modelled   numbers that a model is fitted to, or from which a poverty line is derived
varying    numbers or labels that must vary, such as those whose design effects a plan carries over
predictor  numbers or labels on the right of a formula
complete   the same, in the rows to predict for, where none may be missing
weight     the sampling weight
amount     a number that every row needs: a size, a probability or a calibration variable
domain     labels, of which a missing one is a group like any other
levels     labels whose shares are estimated
category   labels that are compared or modelled, so that it matters how many there are and which rows have them
unit       labels that every row needs: strata, PSUs and an order
class      the same, where each label needs some respondents
named      labels that the call's arguments name
condition  true or false
written    copied to a file
"""

from fnmatch import fnmatchcase

_STRUCTURE = {"w": "weight", "stratum": "unit", "psu": "unit"}
# These give a design, from which the test takes the mean of y.
_STEPS = "adjust_nonresponse bootstrap brr calibrate implicates jackknife pair_psus poststratify sdr trim with_columns"
_GIVE_A_DESIGN = " ".join(f"Design.{step}" for step in _STEPS.split())

# Every line whose patterns match a call applies to it. The arguments themselves are in `calls`.
USES = {
    f"{_GIVE_A_DESIGN} Design Design.from_replicates read_design presets.* Stage": {"y": "summed"},
    "Design Stage Design.implicates presets.dhs presets.nhanes presets.pirls presets.timss": _STRUCTURE,
    "Design.from_replicates presets.*": {"w": "weight"},
    "presets.pirls presets.timss": {"psu": "category"},
    "Design.mean": {"y": "squared", "kind": "domain"},
    "Result.*": {"y": "summed", "kind": "domain"},
    "Result.contrast": {"kind": "named"},
    "Design.total Design.gini Design.quantile Design.quantile_shares Design.quintile_share_ratio": {"y": "summed"},
    "Design.ratio Design.statistic_of_totals Design.plausible_values": {"y": "summed", "x": "summed"},
    "Design.variance Design.standard_deviation Design.poverty_* Design.deff_components DeffComponents.*": {
        "y": "squared"
    },
    "Design.covariance Design.correlation Design.multiple_correlation": {"y": "squared", "x": "squared"},
    "Design.poverty_*": {"y": "modelled"},
    "Design.proportion": {"kind": "levels"},
    "Design.crosstab Crosstab.*": {"kind": "levels", "old": "levels"},
    "Crosstab.contrast": {"kind": "category", "old": "category"},
    "Design.t_test": {"y": "summed", "old": "category"},
    "Design.glm": {"y": "modelled", "x": "predictor", "kind": "category"},
    "Design.multinomial": {"kind": "category", "x": "predictor"},
    "Design.ordinal": {"old": "category", "x": "predictor", "y": "predictor"},
    "Design.cox": {"y": "modelled", "old": "category", "x": "predictor"},
    "Model.*": {"old": "category", "y": "predictor", "x": "predictor", "kind": "category"},
    "Model.predict": {"y": "complete", "x": "complete", "kind": "complete"},
    "Design.sampling_errors SamplingErrors.*": {"y": "squared", "x": "squared", "kind": "levels", "old": "condition"},
    "SamplingErrors.carry*": {"y": "varying"},
    "SamplingErrors.variance_function": {"kind": "varying"},
    "Design.subset": {"old": "condition", "y": "drawn"},
    "Design.sdr": {"x": "unit"},
    "Design.adjust_nonresponse": {"kind": "class"},
    "Design.calibrate WeightingReport.*": {"kind": "named", "x": "amount"},
    "Design.poststratify": {"kind": "named"},
    "Design.write_weights read_design": {"y": "written", "kind": "written"},
    "Selection SamplingPlan SamplingPlan.draw Nonresponse": {"y": "drawn"},
    "Selection": {"kind": "unit", "x": "amount"},
    "Nonresponse": {"x": "amount"},
    "SamplingPlan.draw simulate Simulation.*": {"stratum": "unit", "psu": "unit"},
    "simulate Simulation.*": {"y": "summed"},
    "Simulation.plot": {"y": "varying"},
}
# These start from the scene's design, and so use what it does.
_FROM_THE_DESIGN = (
    "Design.* Result.* Crosstab.* Model.* SamplingErrors.* DeffComponents.* WeightingReport.* read_design"
)
_FROM_THE_FRAME = "Design.from_replicates Design.implicates"
DESIGN_USES = {"calibrated": {"kind": "named"}, "calibrated replicates": {"x": "amount"}}


def matches(name, patterns):
    return any(fnmatchcase(name, pattern) for pattern in patterns.split())


def starts_from_the_design(name):
    return matches(name, _FROM_THE_DESIGN) and not matches(name, _FROM_THE_FRAME)


def roles(name, method):
    """Pairs of a column and its role, for a call on the design `method`."""
    uses = [columns for patterns, columns in USES.items() if matches(name, patterns)]
    if starts_from_the_design(name):
        uses += [_STRUCTURE, DESIGN_USES.get(method, {})]
    return [pair for columns in uses for pair in columns.items()]
