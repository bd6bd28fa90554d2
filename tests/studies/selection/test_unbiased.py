"""Every possible sample of a small population, each with its exact probability."""

import itertools
import math
from collections import Counter

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from halfsample._inference.variance import joint
from halfsample._studies.selection.joint import SampfordPolynomials


def proportional(sizes, n):
    chances = n * np.array(sizes) / sum(sizes)
    while chances.max() > 1:
        certain = chances >= 1
        chances = np.where(certain, 1, (n - certain.sum()) * chances / chances[~certain].sum())
    return chances


def possible(method, sizes, n):
    """Each sample's probability, from the definition of the method."""
    sizes = np.array(sizes if method.startswith("pps") else [1] * len(sizes))
    units, samples = range(len(sizes)), Counter()
    if method.endswith("with_replacement"):
        for sample in itertools.product(units, repeat=n):
            samples[tuple(sorted(sample))] += math.prod(sizes[list(sample)] / sizes.sum())
        return samples
    chances = proportional(sizes, n)
    if method.endswith("systematic"):
        cuts = np.unique(np.round([0, *chances.cumsum() % 1, 1], 12))
        for low, high in itertools.pairwise(cuts):
            samples[tuple(np.searchsorted(chances.cumsum(), (low + high) / 2 + np.arange(n)))] += high - low
        return samples
    for sample in itertools.combinations(units, n):
        own = chances[list(sample)]
        if (own == 1).sum() == (chances == 1).sum():
            own = own[own < 1]
            samples[sample] = math.prod(own / (1 - own)) * (1 - own).sum() if len(own) else 1
    return {sample: mass / sum(samples.values()) for sample, mass in samples.items()}


def check(frame, plan, samples, key=lambda rows: tuple(sorted(rows["id"])), unbiased_variance=True):
    """Draw until each of `samples` has come up, and average over them exactly."""
    sampler, found = plan._sampler(frame), {}
    for seed in range(20_000):
        design = sampler.draw(seed)
        if (sample := key(design.data())) not in found:
            found[sample] = design.total("y").to_polars().select("estimate", "se").row(0)
            assert sample in samples
        if len(found) == len(samples):
            break
    totals, errors = np.array([found[sample] for sample in samples]).T
    chances, truth = np.array(list(samples.values())), frame["y"].sum()
    assert chances.sum() == pytest.approx(1)
    assert chances @ totals == pytest.approx(truth, rel=1e-12)
    if unbiased_variance:
        assert chances @ errors**2 == pytest.approx(chances @ (totals - truth) ** 2, rel=1e-10)


def units(sizes):
    return pl.DataFrame({"id": range(len(sizes)), "x": sizes, "y": np.random.default_rng(1).gamma(2, 5, len(sizes))})


def selection(n, method, **options):
    return hs.Selection(n, method=method, size="x" if method.startswith("pps") else None, **options)


@pytest.mark.parametrize("method", ["srs", "pps", "srs_with_replacement", "pps_with_replacement"])
@pytest.mark.parametrize("sizes", [[3, 4, 5, 6, 7], [3, 4, 20, 6, 5]])
def test_one_stage(method, sizes):
    check(units(sizes), hs.SamplingPlan(selection(3, method)), possible(method, sizes, 3))


@pytest.mark.parametrize("method", ["systematic", "pps_systematic"])
def test_systematic_totals(method):
    sizes = [3, 4, 30, 6, 5, 2, 7]
    check(units(sizes), hs.SamplingPlan(selection(3, method)), possible(method, sizes, 3), unbiased_variance=False)


def test_strata():
    frame = units([3, 4, 5, 6, 2, 3, 4, 9]).with_columns(h=pl.Series([*"aaaabbbc"]))
    samples = {
        (*a, *(4 + unit for unit in b), 7): p * q
        for a, p in possible("pps", [3, 4, 5, 6], 2).items()
        for b, q in possible("pps", [2, 3, 4], 2).items()
    }
    check(frame, hs.SamplingPlan(selection({"a": 2, "b": 2, "c": 1}, "pps", strata="h")), samples)


@pytest.mark.parametrize(
    ("first", "psus", "n", "second", "inner", "m"),
    [
        ("srs", [1, 1, 1], 2, "srs", [1, 1, 1], 2),
        ("pps", [3, 4, 5], 2, "srs", [1, 1, 1], 2),
        ("pps", [3, 40, 4, 5], 3, "srs", [1, 1, 1], 2),
        ("pps", [3, 4, 5], 2, "pps", [4, 30, 5, 6], 3),
        ("pps", [3, 4, 5], 2, "srs_with_replacement", [1, 1], 2),
        ("pps_with_replacement", [3, 4], 2, "srs", [1, 1, 1], 2),
        ("srs_with_replacement", [1, 1], 2, "pps", [2, 3], 1),
    ],
)
def test_two_stages(first, psus, n, second, inner, m):
    width = len(inner)
    frame = units(inner * len(psus)).with_columns(psu=pl.col("id") // width, big=np.repeat(psus, width))
    samples = Counter()
    for drawn, chance in possible(first, psus, n).items():
        for parts in itertools.product(possible(second, inner, m).items(), repeat=n):
            ids = [tuple(psu * width + unit for unit in part) for psu, (part, _) in zip(drawn, parts, strict=True)]
            samples[tuple(sorted(ids))] += chance * math.prod(own for _, own in parts)

    def key(rows):
        parts = rows.partition_by("draw_1" if "draw_1" in rows.columns else "psu")
        return tuple(sorted(tuple(sorted(part["id"])) for part in parts))

    top = hs.Selection(n, unit="psu", method=first, size="big" if first.startswith("pps") else None)
    check(frame, hs.SamplingPlan(top, selection(m, second)), samples, key)


def test_three_stages_with_strata_in_the_second():
    # Each PSU has a stratum of one household of one person, and one of three households, the first of three persons.
    one = {"h": [0, 1, 1, 1, 1, 1], "household": [0, 0, 0, 0, 1, 2]}
    frame = units([1] * 18).with_columns(psu=pl.col("id") // 6, **{k: pl.Series(v * 3) for k, v in one.items()})
    inner = {(0, 4, 5): 1 / 3} | {(0, *two, other): 1 / 9 for two in [(1, 2), (1, 3), (2, 3)] for other in (4, 5)}
    samples = {
        (*(6 * i + row for row in a), *(6 * j + row for row in b)): chance * inner[a] * inner[b]
        for (i, j), chance in possible("srs", [1] * 3, 2).items()
        for a, b in itertools.product(inner, repeat=2)
    }
    stages = hs.Selection(2, unit="psu"), hs.Selection(2, strata="h", unit="household"), hs.Selection(2)
    check(frame, hs.SamplingPlan(*stages), samples)


@pytest.mark.parametrize("seed", range(8))
def test_joint_probabilities_are_sums_over_the_samples(seed):
    random = np.random.default_rng(seed)
    sizes, n = random.lognormal(0, 1.5, 11), int(random.integers(5, 10))
    chances, expected = proportional(sizes, n), np.zeros((11, 11))
    for sample, chance in possible("pps", sizes, n).items():
        expected[np.ix_(sample, sample)] += chance
    own = chances < 1
    found, apart = SampfordPolynomials.of(chances).joint_probabilities(chances[own]), ~np.eye(own.sum(), dtype=bool)
    np.testing.assert_allclose(found[apart], expected[np.ix_(own, own)][apart], rtol=1e-9, atol=1e-15)


def test_joint_probabilities_of_a_large_frame_add_up():
    chances = proportional(np.random.default_rng(1).uniform(1, 3, 1500), 500)
    joint = SampfordPolynomials.of(chances).joint_probabilities(chances)
    np.testing.assert_allclose(joint.sum(axis=1) - joint.diagonal(), 499 * chances, rtol=1e-10)


def test_hajeks_approximation_is_close_where_it_takes_over(monkeypatch):
    frame = units(np.random.default_rng(1).uniform(1, 9, 1000))
    plan = hs.SamplingPlan(selection(joint.MOST_EXACT, "pps"))
    exact = plan.draw(frame, seed=1).total("y").vcov()
    monkeypatch.setattr(joint, "MOST_EXACT", 0)
    design, chances = plan.draw(frame, seed=1), proportional(frame["x"], 500)
    # Hájek's form has the sample's Σ (1 − π) where the exact one has its expectation.
    ratio = (1 - design.data()["probability_1"]).sum() / (chances @ (1 - chances))
    assert ratio == pytest.approx(1, abs=0.03)
    assert design.total("y").vcov() * ratio == pytest.approx(exact, rel=3e-3)


def test_pps_systematic_has_hajeks_variance():
    frame = units(np.random.default_rng(1).uniform(1, 9, 30))
    design = hs.SamplingPlan(selection(10, "pps_systematic")).draw(frame, seed=1)
    chances, y = design.data().select("probability_1", "y").to_numpy().T
    deviations = y / chances - np.average(y / chances, weights=1 - chances)
    assert design.total("y").vcov()[0, 0] == pytest.approx(10 / 9 * (1 - chances) @ deviations**2)
