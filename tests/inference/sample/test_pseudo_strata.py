import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import PSU, STRATUM, assert_close, assert_same, column, declare, refused, survey, warned


def by_hand(frame, pairs, units=None, **options):
    """A design with a pseudo-stratum, and perhaps a merged unit, for each PSU in the order of the labels."""
    place = (STRATUM * 100 + PSU).rank("dense").cast(pl.Int64) - 1
    psu = place if units is None else place.replace_strict(dict(enumerate(units)))
    return declare(frame, strata=place.replace_strict(dict(enumerate(pairs))).alias("pair"), psu=psu, **options)


@pytest.mark.parametrize(
    ("sizes", "pairs"),
    [
        ((2, 2), [0, 0, 1, 1]),
        ((4, 2), [0, 0, 1, 1, 2, 2]),
        ((1, 1, 1, 1), [0, 0, 1, 1]),
        ((3, 2, 3), [0, 0, 1, 2, 2, 3, 3, 1]),
    ],
)
def test_neighbours_are_paired_and_then_those_left_over(sizes, pairs):
    frame = survey(sizes)
    paired, expected = declare(frame).pair_psus(), by_hand(frame, pairs)
    for design in (paired, paired.brr(), paired.jackknife(kind="paired")):
        assert_same(design.total("y", by="group"), expected.total("y", by="group"))


def test_the_last_of_an_odd_number_is_merged_with_a_neighbour():
    frame = survey((2, 3))
    with warned("two were merged: stratum=1, psu=1; stratum=1, psu=2"):
        paired = declare(frame).pair_psus()
    assert_same(paired.total("y"), by_hand(frame, [0, 0, 1, 1, 1], [0, 1, 2, 3, 3]).total("y"))


def test_pairs_follow_the_order_of_selection():
    frame = survey((6, 4), rows=1)
    totals = frame.sort("stratum", "x").select(pl.col("w") * pl.col("y")).to_series().to_numpy()
    result = declare(frame).pair_psus(order_by="x").total("y")
    assert_close(column(result, "se") ** 2, np.sum((totals[::2] - totals[1::2]) ** 2))


def test_pairs_keep_their_fractions_and_later_stages():
    frame, fraction = survey((4, 2)), (STRATUM + 1) / 5
    options = {"sampling_fraction": fraction, "stages": [hs.Stage(population_size=20 + PSU)]}
    expected = by_hand(frame, [0, 1, 1, 0, 2, 2], **options)
    assert_same(declare(frame, **options).pair_psus(order_by=PSU % 3 > 0).mean("y"), expected.mean("y"))


def test_an_enumerated_stratum_is_left_alone():
    design = declare(survey((3, 2, 2)), sampling_fraction=(STRATUM == 0).cast(pl.Float64))
    assert_same(design.pair_psus().jackknife(kind="paired").total("y"), design.total("y"), ["estimate", "se"])


def test_a_single_psu_cannot_be_paired():
    with refused("without a partner"):
        declare(survey((1,))).pair_psus()


def test_pairing_comes_before_the_replicates():
    with refused("before choosing the replicates"):
        declare(survey()).brr().pair_psus()
