"""Weighting steps against R survey. The answers come from weighting.R."""

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from reference.answers import FOLDER, QUESTIONS, assert_close, assert_matches, cases, load_answers, load_data

DATA, CONTROLS, ANSWERS = load_data("households"), load_data("controls"), load_answers("weighting")
TAYLOR, REPLICATED, PROBABILITY = (ANSWERS[part] for part in ("taylor", "replicated", "probability"))


def load_weights(scheme):
    """For each step, rows × sets of weights, the full sample's first."""
    table = pl.read_csv(FOLDER / "answers" / f"weighting_{scheme}.csv", comment_prefix="#", infer_schema_length=None)
    return {column.name: column.cast(pl.Float64).to_numpy().reshape(-1, DATA.height).T for column in table}


WEIGHTS = {scheme: load_weights(scheme) for scheme in ("jackknife", "bootstrap")}
FACTORS = {scheme: weights.pop("factor")[:, 1:] for scheme, weights in WEIGHTS.items()}


def totals(*variables, scope="persons"):
    return CONTROLS.filter(pl.col("variable").is_in(variables), scope=scope).drop("scope")


MIXED = totals("sex", "age", "income")
BY_REGION = CONTROLS.filter(pl.col("scope").is_in(["east", "west"])).rename({"scope": "region"})
BOTH_LEVELS = {
    "totals": totals("sex", "age"),
    "household": "household",
    "household_totals": totals("dwelling", "rooms", scope="households"),
}
BOUNDS = (0.8, 1.45)

# The same names as `steps` in weighting.R.
STEPS = {
    "linear": lambda design: design.calibrate(MIXED),
    "raking": lambda design: design.calibrate(MIXED, method="raking"),
    "logit": lambda design: design.calibrate(MIXED, method="logit", bounds=BOUNDS),
    "linear_bounded": lambda design: design.calibrate(MIXED, bounds=BOUNDS),
    "raking_bounded": lambda design: design.calibrate(MIXED, method="raking", bounds=BOUNDS),
    "numeric": lambda design: design.calibrate(totals("income")),
    "crossed": lambda design: design.calibrate(totals("sex:age", "sex:region"), method="raking"),
    "within": lambda design: design.calibrate(BY_REGION, method="raking", by="region"),
    "household": lambda design: design.calibrate(MIXED, household="household"),
    "household_logit": lambda design: design.calibrate(MIXED, method="logit", bounds=(0.6, 1.6), household="household"),
    "both_levels": lambda design: design.calibrate(**BOTH_LEVELS, method="raking"),
    "both_levels_bounded": lambda design: design.calibrate(**BOTH_LEVELS, bounds=(0.8, 1.65)),
    "averaged": lambda design: design.calibrate(MIXED, method="raking", household="household", average=True),
    "poststratified": lambda design: design.poststratify(totals("sex:age")),
    "rake": lambda design: design.calibrate(totals("sex", "age", "region"), method="raking"),
    "poststratified_then_linear": lambda design: design.poststratify(totals("region")).calibrate(MIXED),
    "logit_then_poststratified": lambda design: STEPS["logit"](design).poststratify(totals("sex:region")),
}

DESIGNS = {
    "clusters": {},
    "fpc": {"population_size": "psus"},
    "two_stage": {"population_size": "psus", "stages": [hs.Stage("household", population_size="households")]},
}

HOUSEHOLDS = hs.Stage("household", probability="p2")
STAGES = {"one_stage": [], "two_stage": [HOUSEHOLDS], "three_stage": [HOUSEHOLDS, hs.Stage(probability="p3")]}


def starting_weight(step):
    return "uneven" if step == "averaged" else "w"


def declare(step, **options):
    return hs.Design(DATA, weight=starting_weight(step), strata="stratum", psu="psu", **options)


def supplied(step, columns, **options):
    replicates = pl.DataFrame(columns, schema=[f"r{index}" for index in range(columns.shape[1])], orient="row")
    return hs.Design.from_replicates(
        DATA.hstack(replicates), weight=starting_weight(step), replicates=replicates.columns, scale=1, **options
    )


def assert_weights(design, expected):
    assert_close(design.weights().to_numpy(), expected)


@pytest.mark.parametrize("multipliers", [False, True])
@pytest.mark.parametrize(("scheme", "step"), cases(WEIGHTS, WEIGHTS))
def test_supplied_replicate_weights(scheme, step, multipliers):
    columns = FACTORS[scheme] * (1 if multipliers else DATA.select(starting_weight(step)).to_numpy())
    assert_weights(STEPS[step](supplied(step, columns, multipliers=multipliers)), WEIGHTS[scheme][step])


@pytest.mark.parametrize("step", STEPS)
def test_jackknife_then_weighting(step):
    assert_weights(STEPS[step](declare(step).jackknife()), WEIGHTS["jackknife"][step])


@pytest.mark.parametrize("step", STEPS)
def test_weighting_then_jackknife(step):
    assert_weights(STEPS[step](declare(step)).jackknife(), WEIGHTS["jackknife"][step])


@pytest.mark.parametrize("step", WEIGHTS["bootstrap"])
def test_generated_bootstrap_is_weighted_as_a_supplied_one(step):
    design = declare(step).bootstrap(8, seed=1)
    read = supplied(step, design.weights().drop("weight").to_numpy())
    assert_weights(STEPS[step](design), STEPS[step](read).weights().to_numpy())


@pytest.mark.parametrize("step", STEPS)
def test_weights_without_replicates(step):
    assert_weights(STEPS[step](declare(step)), WEIGHTS["jackknife"][step][:, :1])


@pytest.mark.parametrize(
    ("step", "bounds"), [("linear_bounded", BOUNDS), ("raking_bounded", BOUNDS), ("both_levels_bounded", (0.8, 1.65))]
)
def test_answers_reach_both_bounds(step, bounds):
    before = FACTORS["jackknife"] * DATA.select("w").to_numpy()
    factors = WEIGHTS["jackknife"][step][:, 1:][before > 0] / before[before > 0]
    assert_close(np.array([factors.min(), factors.max()]), bounds)


@pytest.mark.parametrize(("step", "question"), cases(REPLICATED, REPLICATED))
def test_jackknife_estimates(step, question):
    assert_matches(QUESTIONS[question](STEPS[step](declare(step).jackknife())), REPLICATED[step][question])


@pytest.mark.parametrize(
    ("name", "step", "question"), [(name, *case) for name in DESIGNS for case in cases(TAYLOR[name], TAYLOR[name])]
)
def test_linearization(name, step, question):
    assert_matches(QUESTIONS[question](STEPS[step](declare(step, **DESIGNS[name]))), TAYLOR[name][step][question])


@pytest.mark.parametrize("name", STAGES)
def test_weights_from_probabilities(name):
    design = hs.Design(DATA, strata="stratum", psu="psu", probability="p1", stages=STAGES[name])
    assert_close(design.weights()["weight"].to_numpy(), PROBABILITY[name]["weights"]["weight"])
    for question, answer in PROBABILITY[name]["estimates"].items():
        assert_matches(QUESTIONS[question](design), answer)
