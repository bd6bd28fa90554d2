"""The factors that each scheme gives, and the variance of a total that follows from them."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import oracles
from samples import (
    PAIRS,
    SCHEMES,
    UNEVEN,
    VARIANTS,
    assert_close,
    build,
    column,
    declare,
    every_scheme,
    factors,
    refused,
    survey,
    warned,
)

quick = settings(derandomize=True, database=None, deadline=None, max_examples=25)
seeds, variants = st.integers(0, 2**32), st.sampled_from(VARIANTS)
any_sizes = st.lists(st.integers(2, 11), min_size=1, max_size=12)


def assert_exact_for_totals(sizes, seed, fpc, replicate):
    frame = survey(sizes, rows=2, seed=seed)
    design = declare(frame, population_size="population" if fpc else None)
    values = frame.select(pl.col("y", "x") * pl.col("w")).to_numpy()
    expected = oracles.linearized(frame, values, fpc)
    for each in (design, replicate(design)):
        assert_close(each.total(["y", "x"]).vcov(), expected, atol=1e-12 * expected.max())
    assert factors(replicate(design), frame).min() >= 0


@quick
@given(any_sizes, seeds, st.booleans(), st.sampled_from([None, 0.7, 0.95]), variants)
def test_brr_equals_taylor_for_totals(sizes, seed, fpc, fay, variant):
    assert_exact_for_totals(sizes, seed, fpc, lambda design: design.brr(fay=fay, variant=variant))


@quick
@given(st.sampled_from([2, 3, 5, 7]), st.integers(1, 14), seeds, st.booleans(), st.sampled_from([None, 0.9]), variants)
def test_gurney_jewett_equals_taylor_for_totals(prime, strata, seed, fpc, fay, variant):
    options = {"kind": "gurney_jewett", "fay": fay, "variant": variant}
    assert_exact_for_totals([prime] * strata, seed, fpc, lambda design: design.brr(**options))


@quick
@given(any_sizes, seeds, st.booleans())
def test_the_delete_one_jackknife_equals_taylor_for_totals(sizes, seed, fpc):
    assert_exact_for_totals(sizes, seed, fpc, lambda design: design.jackknife())


@quick
@given(st.integers(1, 40), seeds, st.booleans(), st.none() | seeds, variants)
def test_the_paired_jackknife_equals_taylor_for_totals(strata, seed, fpc, draw, variant):
    options = {"kind": "paired", "seed": draw, "variant": variant}
    assert_exact_for_totals([2] * strata, seed, fpc, lambda design: design.jackknife(**options))


@quick
@given(any_sizes, seeds, st.booleans())
def test_groups_of_one_psu_equal_taylor_for_totals(sizes, seed, fpc):
    options = {"kind": "groups", "replicates": sum(sizes), "seed": seed}
    assert_exact_for_totals(sizes, seed, fpc, lambda design: design.jackknife(**options))


def quadratic_form(design, frame):
    """The matrix Q for which the variance of a total is t′Qt, where t holds the PSU totals."""
    deviations = factors(design, frame) - 1
    return deviations.T * design.coefficients @ deviations


def corrections(frame, sizes):
    return 1 - np.array(sizes) / frame.unique("stratum").sort("stratum")["population"].to_numpy()


def taylor_form(frame, sizes):
    blocks = (fpc * (n * np.eye(n) - 1) / (n - 1) for n, fpc in zip(sizes, corrections(frame, sizes), strict=True))
    return block_diag(*blocks)


def assert_unbiased(draws, expected):
    """The mean of the draws is within five of its standard errors."""
    assert (np.abs(draws.mean(axis=0) - expected) <= 5 * draws.std(axis=0) / np.sqrt(len(draws)) + 1e-12).all()


@pytest.mark.parametrize(("kind", "sizes"), [("rao_wu", UNEVEN), ("naive", (2, 2, 2)), ("naive", (5, 5, 5))])
def test_the_bootstrap_equals_taylor_in_expectation(kind, sizes):
    frame = survey(sizes, rows=1)
    design = declare(frame, population_size="population").bootstrap(5000, seed=3, kind=kind)
    deviations = factors(design, frame) - 1
    assert_unbiased(deviations, 0)
    products = np.einsum("r,ri,rj->rij", 5000 * design.coefficients, deviations, deviations)
    assert_unbiased(products, taylor_form(frame, sizes))


def test_the_grouped_jackknife_equals_taylor_in_expectation():
    sizes = (2, 3, 4, 8)
    frame = survey(sizes, rows=1)
    design = declare(frame, population_size="population")
    forms = [quadratic_form(design.jackknife(kind="groups", replicates=4, seed=seed), frame) for seed in range(300)]
    assert_unbiased(np.array(forms), taylor_form(frame, sizes))


@pytest.mark.parametrize(
    ("sizes", "replicates", "df"), [((2,) * 30, 10, 5), ((2,) * 30, 9, 8), ((3,) * 8, 6, 4), ((4, 2) * 5, 6, 4)]
)
def test_the_df_of_the_grouped_jackknife_is_the_rank_of_its_factors(sizes, replicates, df):
    frame = survey(sizes, rows=1)
    design = declare(frame).jackknife(kind="groups", replicates=replicates, seed=1)
    assert design.df == np.linalg.matrix_rank(factors(design, frame) - 1, tol=1e-9) == df


def test_the_grouped_jackknife_drops_each_psu_once_in_groups_of_even_size():
    frame = survey((11, 7, 9), rows=1)
    dropped = factors(declare(frame).jackknife(kind="groups", replicates=5, seed=1), frame) == 0
    assert (dropped.sum(axis=0) == 1).all()
    assert sorted(dropped.sum(axis=1)) == [5, 5, 5, 6, 6]


@pytest.mark.parametrize(("sizes", "replicates"), [((3,), 4), ((19,), 20), (UNEVEN, 24), (PAIRS, 80)])
def test_sdr_gives_half_the_squared_successive_differences_round_each_stratum(sizes, replicates):
    frame = survey(sizes, rows=1)
    steps = (np.eye(n) - np.roll(np.eye(n), 1, axis=1) for n in sizes)
    expected = block_diag(*(fpc * d.T @ d / 2 for d, fpc in zip(steps, corrections(frame, sizes), strict=True)))
    design = declare(frame, population_size="population").sdr(replicates)
    assert_close(quadratic_form(design, frame), expected, atol=1e-12)


@pytest.mark.parametrize(("psus", "replicates"), [(50, 4), (200, 8), (160, 80)])
def test_sdr_with_more_psus_than_replicates_stays_unbiased_for_independent_psus(psus, replicates):
    frame = survey((psus,), rows=1)
    form = quadratic_form(declare(frame).sdr(replicates), frame)
    assert_close(np.diag(form), 1)
    assert_close(form.sum(axis=1), 0, atol=1e-12)


def test_sdr_follows_the_order_of_selection():
    frame = survey((15,), rows=1)
    totals = frame.sort("x").select(pl.col("w") * pl.col("y")).to_series().to_numpy()
    result = declare(frame).sdr(16, order_by="x").total("y")
    assert_close(column(result, "se") ** 2, np.sum((totals - np.roll(totals, 1)) ** 2) / 2)


@every_scheme
@pytest.mark.parametrize("population", [None, "population"])
def test_the_factors_of_a_stratum_average_one(method, population):
    frame = survey()
    matrix = factors(build(method, frame, population_size=population), frame)
    assert_close(matrix.reshape(len(matrix), -1, 2).mean(axis=2), 1)


@pytest.mark.parametrize(
    ("method", "values", "count", "coefficient"),
    [
        ("bootstrap", [0, 2], 50, 1 / 50),
        ("naive", [0, 1, 2], 50, 2 / 50),
        ("brr", [0, 2], 12, 1 / 12),
        ("fay", [0.7, 1.3], 12, 1 / (12 * 0.3**2)),
        ("gurney_jewett", [0, 2], 16, 1 / 16),
        ("delete_one", [0, 1, 2], 18, 1 / 2),
        ("paired", [0, 1, 2], 9, 1),
        ("sdr", [1 - 0.5**0.5, 1, 1 + 0.5**0.5], 24, 4 / 24),
    ],
)
def test_factors_and_coefficients_for_pairs(method, values, count, coefficient):
    frame = survey()
    design = build(method, frame)
    assert_close(np.unique(factors(design, frame).round(12)), values)
    assert_close(design.coefficients, np.full(count, coefficient))


def test_the_bootstrap_about_its_mean_divides_by_one_less():
    assert_close(declare(survey()).bootstrap(50, seed=1, center="mean").coefficients, 1 / 49)


def test_gurney_jewett_keeps_one_psu_of_each_stratum():
    frame = survey((3,) * 4)
    matrix = factors(declare(frame).brr(kind="gurney_jewett"), frame)
    assert_close(np.sort(matrix.reshape(9, 4, 3)), np.broadcast_to([0, 0, 3], (9, 4, 3)))


@pytest.mark.parametrize("method", ["brr", "fay", "gurney_jewett", "paired"])
def test_complements_mirror_the_half_samples(method):
    frame = survey()
    half, complement, *both = (factors(SCHEMES[method](declare(frame), variant=name), frame) for name in VARIANTS)
    assert_close(half + complement, 2)
    for matrix in both:
        assert np.array_equal(matrix, np.vstack([half, complement]))


def test_triples_get_the_least_fay_that_keeps_weights_from_being_negative():
    frame = survey((3, 2, 3))
    design = declare(frame).brr()
    assert factors(design, frame).min() == 0
    assert_close(design.coefficients, 1 / (8 * (np.sqrt(3) - 1) ** 2))
    with warned(r"negative.*0\.2679"):
        assert factors(declare(frame).brr(fay=0), frame).min() < 0


def test_partial_balance_keeps_each_stratum_exact_and_lowers_the_df():
    sizes = (2,) * 30
    frame = survey(sizes, rows=2)
    design = declare(frame, population_size="population").brr(replicates=7)
    assert (len(design.coefficients), design.df, column(design.mean("y"), "df")[0]) == (8, 7, 7)
    within = np.kron(np.eye(30), np.ones((2, 2)))
    assert_close(quadratic_form(design, frame) * within, taylor_form(frame, sizes), atol=1e-12)


@pytest.mark.parametrize(
    ("scheme", "options", "cause"),
    [
        ("bootstrap", {"replicates": 1}, "replicates must be a whole number"),
        ("bootstrap", {"replicates": 10.5}, "replicates must be a whole number"),
        ("bootstrap", {"replicates": 10**12}, "replicates must be a whole number"),
        ("bootstrap", {"seed": -1}, "seed"),
        ("bootstrap", {"seed": 2**64}, "seed"),
        ("bootstrap", {"seed": "1"}, "seed"),
        ("bootstrap", {"kind": "rao"}, "'rao_wu'"),
        ("bootstrap", {"center": "median"}, "center"),
        ("bootstrap", {"kind": "naive"}, "same number of PSUs.*stratum=1"),
        ("brr", {"fay": 1}, "fay"),
        ("brr", {"fay": -0.1}, "fay"),
        ("brr", {"fay": float("nan")}, "fay"),
        ("brr", {"variant": "both"}, "variant"),
        ("brr", {"variant": "difference", "center": "mean"}, "no center"),
        ("brr", {"kind": "gurney_jewett"}, "same number of PSUs"),
        ("jackknife", {"kind": "paired"}, r"stratum=1.*pair_psus\(\)"),
        ("jackknife", {"kind": "groups"}, "needs replicates="),
        ("jackknife", {"kind": "groups", "replicates": 24}, "from 2 to 23"),
        ("jackknife", {"replicates": 5}, "set their own"),
        ("jackknife", {"seed": 1}, "no seed"),
        ("jackknife", {"variant": "sum"}, "kind='paired'"),
        ("sdr", {"replicates": 3}, "replicates"),
        ("sdr", {"order_by": "nowhere"}, "order_by.*'nowhere'"),
    ],
)
def test_options_that_do_not_suit_are_refused(scheme, options, cause):
    with refused(cause):
        getattr(declare(survey(UNEVEN)), scheme)(**options)


def test_gurney_jewett_needs_a_prime():
    with refused("4 PSUs each.*not a prime"):
        declare(survey((4, 4))).brr(kind="gurney_jewett")


def test_one_replicate_has_no_mean_to_centre_on():
    with refused("at least two replicates"):
        declare(survey((2,))).jackknife(kind="paired", center="mean")


def test_strata_that_share_a_column_give_a_domain_one_df():
    frame, strata = survey((2,) * 30), [0, 7, 14, 21, 28]
    design = declare(frame).brr(replicates=8, fay=0.5)
    rank = np.linalg.matrix_rank(factors(design, frame)[:, 2 * np.array(strata)] - 1)
    assert column(design.mean("y", where=pl.col("stratum").is_in(strata)), "df")[0] == rank == 1
