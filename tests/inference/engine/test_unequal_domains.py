"""Domains may differ in their number of estimates."""

import numpy as np
import polars as pl

import halfsample as hs
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.results.request import Options, Request
from halfsample._inference.totals.ratios import Ratios
from samples import assert_close, assert_same, build, every_method, survey


@every_method
def test_one_domain_has_an_estimate_that_the_others_lack(method):
    frame = survey()
    design = build(method, frame)
    intervals = Intervals("t", 0.95)
    by_kind = Request(design._sample, design._method, Options("kind", None, intervals))
    only_b = Request(design.subset("kind = 'b'")._sample, design._method, Options(None, None, intervals))
    parts = [
        request.estimate(Ratios([(frame[name], None)], request.domains))
        for request, name in ((by_kind, "y"), (only_b, "x"))
    ]
    labels = [pl.Series("variable", ["y", "y", "y", "x"])]
    result = hs.Result(by_kind.by_domain(parts, np.array([0, 1, 2, 1]), labels), intervals)

    both = design.mean(["y", "x"], by="kind")
    rows = [0, 2, 3, 4]
    assert result.to_polars().select("kind", "variable").rows() == [("a", "y"), ("b", "y"), ("b", "x"), ("c", "y")]
    for name in ("estimate", "se", "lower", "upper", "df", "n"):
        assert_close(result.to_polars()[name], both.to_polars()[name][rows])
    assert_close(result.vcov(), both.vcov()[np.ix_(rows, rows)])
    assert_same(result.contrast([1, 0, -1, 0]), both.contrast([1, 0, 0, -1, 0, 0]), ["estimate", "se", "df"])
