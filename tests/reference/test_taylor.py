"""Linearization against R survey. The answers come from estimates.R."""

import polars as pl
import pytest

import halfsample as hs
from reference.answers import QUESTIONS, assert_matches, cases, load_answers, load_data

DATA = load_data("sample")
TAYLOR, LONELY, SPECIAL = map(load_answers, ["taylor", "lonely", "special"])

CLUSTERS = {"strata": "stratum", "psu": "psu"}
FPC = {**CLUSTERS, "population_size": "psus"}
SSUS = hs.Stage("ssu", population_size="ssus")

DESIGNS = {
    "weighted": {},
    "stratified": {"strata": "stratum"},
    "stratified_fpc": {"strata": "stratum", "population_size": 20 * pl.col("psus")},
    "clustered": {"psu": "cluster"},
    "stratified_clusters": CLUSTERS,
    "fpc": FPC,
    "two_stage": {**FPC, "stages": [SSUS]},
    "three_stage": {**FPC, "stages": [SSUS, hs.Stage(population_size="people")]},
    "zero_weights": {**CLUSTERS, "weight": pl.col("w") * ((pl.col("cluster") != 10) & (pl.col("x") < 12))},
}

# Other ways to declare some of those designs.
SYNONYMS = {
    "clustered": {"psu": ["stratum", "psu"]},
    "fpc": {**CLUSTERS, "sampling_fraction": "fraction"},
    "two_stage": {
        **CLUSTERS,
        "sampling_fraction": "fraction",
        "stages": [hs.Stage("ssu", sampling_fraction=pl.col("ssu").max().over("cluster") / pl.col("ssus"))],
    },
}

POLICIES = {
    "certainty": {"lonely_psu": "certainty"},
    "average": {"lonely_psu": "average"},
    "average_fpc": {"lonely_psu": "average", "population_size": "lonely_psus"},
    "center": {"lonely_psu": "center"},
    "center_fpc": {"lonely_psu": "center", "population_size": "lonely_psus"},
    "collapse": {"lonely_psu": "collapse"},
}


def declare(data=DATA, weight="w", **options):
    return hs.Design(data, weight=weight, **options)


def lonely(name):
    return declare(strata="lonely", psu="cluster", **POLICIES[name])


@pytest.mark.parametrize(("name", "question"), cases(TAYLOR, DESIGNS))
def test_design(name, question):
    assert_matches(QUESTIONS[question](declare(**DESIGNS[name])), TAYLOR[name][question])


@pytest.mark.parametrize(("name", "question"), cases(TAYLOR, SYNONYMS))
def test_design_declared_another_way(name, question):
    assert_matches(QUESTIONS[question](declare(**SYNONYMS[name])), TAYLOR[name][question])


def test_second_stage_adds_nothing_to_a_first_drawn_with_replacement():
    with pytest.warns(hs.HalfsampleWarning, match="Stage 2 adds nothing"):
        design = declare(**CLUSTERS, stages=[SSUS])
    assert_matches(QUESTIONS["total"](design), TAYLOR["stratified_clusters"]["total"])


def test_ratios_by_two_columns():
    assert_matches(declare(**FPC).ratio("y", "x", by=["sex", "region"]), SPECIAL["crossed"])


@pytest.mark.parametrize(("name", "question"), cases(LONELY, POLICIES))
def test_lonely_psu(name, question):
    assert_matches(QUESTIONS[question](lonely(name)), LONELY[name][question])


@pytest.mark.parametrize("question", LONELY["second_stage"])
def test_lonely_unit_at_the_second_stage(question):
    data = DATA.filter((pl.col("cluster") % 5 != 0) | (pl.col("ssu") == 1))
    design = declare(data, **FPC, stages=[SSUS], lonely_psu="certainty")
    assert_matches(QUESTIONS[question](design), LONELY["second_stage"][question])


def test_average_passes_over_the_strata_that_a_domain_misses():
    assert_matches(lonely("average").total("y", where="lonely <> 3"), SPECIAL["average_domain"])
