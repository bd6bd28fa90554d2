"""Lonely PSUs, recurring labels, finite populations and balance."""

import numpy as np
import polars as pl
import pytest

import halfsample as hs
import oracles
from samples import (
    PAIRS,
    PSU,
    SCHEMES,
    STRATUM,
    STRUCTURED,
    UNEVEN,
    assert_close,
    assert_same,
    build,
    column,
    declare,
    estimate,
    every_estimator,
    every_scheme,
    factors,
    refused,
    survey,
    warned,
)

LONELY = (2, 1, 1, 2, 2, 2, 2, 2, 2)
structured = pytest.mark.parametrize("method", STRUCTURED)


@structured
def test_lonely_psus_are_an_error_with_the_remedies(method):
    with refused("2 strata.*stratum=1; stratum=2.*'collapse'.*'center'.*'average'.*'certainty'"):
        build(method, survey(LONELY)).mean("y")


@every_estimator
@pytest.mark.parametrize("policy", ["certainty", "center", "average", "collapse"])
def test_remedies_under_linearization(estimator, policy):
    frame = survey(LONELY)
    result = estimate(declare(frame, lonely_psu=policy), estimator)
    scores = oracles.scores(frame, estimator)
    totals = [own for _, own in oracles.unit_totals(frame, scores)]
    others, lonely = oracles.linearized(frame, scores), np.vstack(totals[1:3])
    centered = lonely - np.vstack(totals).mean(axis=0)
    expected = {
        "certainty": others,
        "center": others + centered.T @ centered,
        "average": others * 9 / 7,
        "collapse": others + oracles.between(lonely),
    }
    assert_close(column(result, "estimate"), oracles.statistic(frame, estimator, frame["w"].to_numpy()))
    assert_close(column(result, "se") ** 2, np.diag(expected[policy]))
    assert_close(result.vcov(), expected[policy])
    assert set(column(result, "df")) == {8 if policy == "collapse" else 7}


@every_scheme
@every_estimator
@pytest.mark.parametrize("policy", ["certainty", "average", "collapse"])
def test_remedies_under_replication(method, estimator, policy):
    frame = survey(LONELY)
    design = build(method, frame, lonely_psu=policy)
    result = estimate(design, estimator)
    assert_close(column(result, "estimate"), oracles.statistic(frame, estimator, frame["w"].to_numpy()))
    assert_close(result.vcov(), oracles.covariance(design, frame, estimator))
    assert (factors(design, frame)[:, 2:4] == 1).all() == (policy != "collapse")


@pytest.mark.parametrize("method", ["brr", "fay", "gurney_jewett", "delete_one", "paired", "sdr"])
@pytest.mark.parametrize("policy", ["certainty", "average", "collapse"])
def test_remedies_give_totals_the_variance_that_linearization_does(method, policy):
    design = declare(survey(LONELY), lonely_psu=policy, population_size="population")
    assert_same(SCHEMES[method](design).total("y"), design.total("y"))


@every_scheme
def test_centring_a_lonely_psu_cannot_be_replicated(method):
    with refused("'center' has no replicate weights.*stratum=1"):
        build(method, survey(LONELY), lonely_psu="center")


@pytest.mark.parametrize(
    ("sizes", "joined"),
    [((1, 2, 3), [0, 0, 1]), ((2, 3, 1), [0, 1, 1]), ((1, 1, 1), [0, 0, 0]), ((1, 1, 2, 1, 2), [0, 0, 1, 2, 2])],
)
def test_a_lonely_stratum_joins_its_neighbour(sizes, joined):
    frame = survey(sizes)
    by_hand = declare(frame, strata=STRATUM.replace_strict(dict(enumerate(joined))), psu=["stratum", "psu"])
    assert_same(declare(frame, lonely_psu="collapse").total("y"), by_hand.total("y"))


def test_the_only_psu_has_no_neighbour():
    with refused("no stratum to join"):
        declare(survey((1,)), lonely_psu="collapse")


@structured
@every_estimator
def test_psu_labels_count_within_their_stratum(method, estimator):
    frame = survey()
    unique = frame.with_columns(psu=STRATUM * 10 + PSU)
    assert_same(estimate(build(method, frame), estimator), estimate(build(method, unique), estimator))


@every_estimator
def test_later_labels_count_within_their_psu(estimator):
    options = {"population_size": "population"}
    recurring, unique = (
        estimate(declare(survey(UNEVEN), stages=[hs.Stage(unit, population_size=5)], **options), estimator)
        for unit in ("group", pl.format("{} {} {}", "group", "psu", "stratum"))
    )
    assert_same(recurring, unique)


def test_composite_labels_do_not_run_together():
    frame = pl.DataFrame({"a": ["1", "11", "1_", "1"], "b": ["11", "1", "1", "_1"]})
    assert hs.Design(frame, psu=["a", "b"]).df == 3


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("population_size", pl.when(STRATUM == 2).then(4).otherwise(50), "below the number.*in: stratum=2[.]"),
        ("population_size", 0.1, "use sampling_fraction"),
        ("population_size", pl.when(STRATUM == 4).then(PSU + 50).otherwise(50), "varies within: stratum=4[.]"),
        ("population_size", pl.when(STRATUM != 0).then(50), "missing in 24 rows"),
        ("sampling_fraction", pl.when(STRATUM == 1).then(1.5).otherwise(0.5), "from 0 to 1.*stratum=1[.]"),
        ("sampling_fraction", pl.when(STRATUM == 1).then(-0.5).otherwise(0.5), "from 0 to 1.*stratum=1[.]"),
        ("sampling_fraction", pl.when(STRATUM == 3).then(PSU / 9).otherwise(0.5), "varies within: stratum=3[.]"),
    ],
)
def test_an_impossible_population_names_its_stratum(name, value, cause):
    with refused(cause):
        declare(survey(UNEVEN), **{name: value})


def test_an_impossible_population_at_a_later_stage_names_its_psu():
    size = pl.when((STRATUM == 1) & (PSU == 2)).then(1).otherwise(9)
    with refused("below the number.*stratum=1, psu=2[.]"):
        declare(survey(UNEVEN), population_size="population", stages=[hs.Stage("group", population_size=size)])


def enumerated(size):
    """All the `size` PSUs of stratum 0 were taken."""
    return survey((size, *PAIRS)).with_columns(population=pl.when(STRATUM == 0).then(size).otherwise("population"))


@every_scheme
@pytest.mark.parametrize("size", [1, 2, 5])
def test_an_enumerated_stratum_has_factor_1(method, size):
    frame = enumerated(size)
    assert (factors(build(method, frame, population_size="population"), frame)[:, :size] == 1).all()


@structured
@pytest.mark.parametrize("size", [1, 2, 5])
def test_an_enumerated_stratum_adds_no_variance(method, size):
    design = build(method, enumerated(size), population_size="population")
    assert_same(design.total("y"), design.total("y", where=STRATUM > 0), ["se"])
    assert_close(column(design.total("y", where=STRATUM == 0), "se"), 0, atol=1e-9)


def test_a_psu_taken_with_certainty_keeps_the_variance_of_its_next_stage():
    frame = enumerated(1)
    design = declare(frame, population_size="population", stages=[hs.Stage(population_size=48)])
    alone = hs.Design(frame.filter(STRATUM == 0), weight="w", population_size=48)
    assert_same(design.mean("y", where=STRATUM == 0), alone.mean("y"), ["estimate", "se"])


@every_scheme
def test_a_census_has_nothing_to_replicate(method):
    with refused("nothing to replicate"):
        build(method, survey(), sampling_fraction=1)


@pytest.mark.parametrize(
    ("strata", "options"),
    [
        *((strata, {}) for strata in (1, 2, 3, 4, 7, 8, 11, 16, 25, 27, 36, 51, 88, 91, 100)),
        *((strata, {"kind": "gurney_jewett"}) for strata in (1, 2, 4, 8, 9, 32)),
        (9, {"fay": 0.5}),
        (9, {"variant": "complement"}),
        (9, {"replicates": 32}),
        (20, {"replicates": 80}),
        (40, {"replicates": 12}),
        (9, {"replicates": 64, "kind": "gurney_jewett"}),
        (40, {"replicates": 16, "kind": "gurney_jewett"}),
    ],
    ids=str,
)
def test_each_psu_is_up_in_half_of_the_distinct_half_samples(strata, options):
    frame = survey((2,) * strata, rows=1)
    up = factors(declare(frame).brr(**options), frame) > 1
    assert (2 * up.sum(axis=0) == len(up)).all()
    assert len(np.unique(up, axis=0)) == len(up)


@pytest.mark.parametrize("kind", ["hadamard", "gurney_jewett"])
def test_more_half_samples_than_can_differ_are_refused(kind):
    with refused("copies"):
        declare(survey((2, 2, 2))).brr(replicates=16, kind=kind)


@pytest.mark.parametrize("method", ["brr", "bootstrap", "delete_one"])
def test_a_domain_of_lonely_strata_has_nothing_to_average(method):
    design = build(method, survey((2, 1, 1, 2, 2, 2, 2, 2, 2)), lonely_psu="average")
    with warned("standard error"):
        result = design.total("y", where=STRATUM.is_in([1, 2]))
    assert result.to_polars()["se"].to_list() == [None]


@pytest.mark.parametrize("method", ["brr", "delete_one"])
def test_averaging_over_replicates_warns_where_it_understates(method):
    frame = survey((2, 1, 1, 2, 2, 2, 2, 2, 2))
    with warned(r"understates.*\(1 estimate: \(stratum > 3\)=False"):
        replicated = build(method, frame, lonely_psu="average").total("y", by=STRATUM > 3)
    linearized = build("taylor", frame, lonely_psu="average").total("y", by=STRATUM > 3)
    assert (column(replicated, "se") < column(linearized, "se")).tolist() == [True, False]


@pytest.mark.parametrize("method", ["taylor", "brr", "bootstrap", "delete_one"])
def test_the_mean_of_an_enumerated_stratum_is_known_exactly(method):
    design = build(method, survey((5, *PAIRS)), sampling_fraction=pl.when(STRATUM == 0).then(1).otherwise(0.1))
    assert_close(column(design.mean("y", where=STRATUM == 0), "se"), 0, atol=1e-12)
