"""Reports of plausible values."""

import numpy as np
import polars as pl
import pytest

from samples import assert_close, build, refused, survey, warned

VALUES = ["pv1", "pv2", "pv3"]


def frame():
    data, rng = survey(rows=30), np.random.default_rng(3)
    return data.with_columns(pl.col("y").add(rng.normal(size=data.height)).alias(name) for name in VALUES)


@pytest.mark.parametrize("method", ["taylor", "fay", "supplied"])
@pytest.mark.parametrize("sampling_variance", ["all", "first"])
def test_they_are_pooled_as_means_are(method, sampling_variance):
    plain = build(method, frame())
    design = plain.plausible_values({"score": VALUES}, sampling_variance=sampling_variance)
    options = {"subclasses": ["group", {"high": "score > 10"}], "differences": [("group=men", "group=women")]}
    report = design.sampling_errors(["score", "x"], compare=method != "supplied", **options)
    table, by_group = report.to_polars(), design.mean(["score", "x"], by="group")
    parts = [design.mean(["score", "x"]), by_group, design.mean(["score", "x"], where="score > 10")]
    expected = pl.concat(
        [one.to_polars() for one in (*parts, by_group.contrast({"men": 1, "women": -1}))], how="diagonal"
    )
    for column in ("estimate", "se", "df", "lower"):
        assert_close(table[column], expected[column], rtol=1e-8)
    if method != "supplied":
        assert_close(table["se_taylor" if method == "taylor" else "se_brr"], table["se"])
    each = plain.sampling_errors(VALUES).to_polars()
    sampling = (each["se"] ** 2).head(1 if sampling_variance == "first" else 3).mean()
    assert_close(table["deft"][0] ** 2, sampling / (each["se_srs"] ** 2).mean())
    with warned("sampling variance alone"):
        assert_close(report.plan(n=540)["se"], table["se_sampling"])


def test_what_is_not_pooled():
    design = build("taylor", frame()).plausible_values({"score": VALUES})
    assert "se_sampling" not in design.sampling_errors("x").to_polars().columns
    assert design.deff_components("x").to_polars()["n"][0] == 540
    with refused("does not pool"):
        design.deff_components("score")
    with refused("same domains and levels"):
        design.sampling_errors("x", by=pl.col("score").round(1))
