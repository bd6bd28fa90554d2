"""Stacked implicates under any name are noticed, panels are left alone, and implicates may have their own weights."""

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from inference.imputation.completed import by_hand, completed, numbers, stacked
from samples import assert_close, assert_same, declare, refused, survey, warned

UNITS = survey().with_row_index("id")
DESIGNS = {
    "clusters": declare,
    "elements": lambda data: hs.Design(data, weight="w"),
    "unweighted": hs.Design,
    "replicates": lambda data: hs.Design.from_replicates(data, weight="w", replicates=["r1", "r2"], scale=1),
}


def copies(count, values, name="copy", units=UNITS):
    """The units `count` times over. `values` gives the column v from a random generator and the copy's number."""
    rng = np.random.default_rng(count)
    frames = [units.with_columns(pl.lit(copy + 1).alias(name), v=values(rng, copy)) for copy in range(count)]
    return pl.concat(frames).with_columns(r1="w", r2="w")


def imputed(rng, _):
    return pl.when(pl.col("id") % 4 == 0).then(pl.Series(rng.normal(size=UNITS.height))).otherwise("y")


def imputed_category(rng, _):
    return (
        pl.when(pl.col("id") % 4 == 0).then(pl.Series(rng.integers(3, size=UNITS.height))).otherwise(pl.col("id") % 3)
    )


def measured_again(rng, _):
    return pl.Series(rng.normal(size=UNITS.height))


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize(
    "frame",
    [
        copies(2, imputed),
        copies(10, imputed).sort("id").with_row_index("row"),
        copies(5, imputed).sample(fraction=1, shuffle=True, seed=0),
        copies(5, imputed_category).with_columns(pl.col("copy") - 1.0),
        copies(3, imputed).with_columns(copy=pl.format("set{}", "copy")),
        copies(3, lambda *_: 1),
    ],
    ids=["two", "unit by unit", "shuffled", "categories", "text", "exact"],
)
def test_implicates_are_found_by_their_shape(design, frame):
    with warned("'copy' seems to number .* stacked implicates"):
        design(frame).total("y")
    design(frame).total("y", by="copy")
    design(frame).subset(pl.col("copy") == frame["copy"][0]).total("y")


@pytest.mark.parametrize("name", ["IMPNUM_A", "impnum", "imp_id", "Implicate_No", "implic"])
def test_a_name_is_enough(name):
    with warned("seems to number 3 stacked implicates"):
        declare(copies(3, measured_again, name)).total("y")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("count", [3, 40])
def test_implicates_are_found_in_files(tmp_path, suffix, count):
    path = tmp_path / f"stacked.{suffix}"
    getattr(copies(count, imputed), f"write_{suffix}")(path)
    with warned(f"seems to number {count} stacked"):
        declare(path).total("y")


@pytest.mark.parametrize("convert", [pl.DataFrame.clone, pl.DataFrame.to_pandas])
def test_implicates_with_their_own_weights_are_found_within_psus(convert):
    with warned("seems to number 5 stacked"):
        declare(convert(copies(5, imputed).with_columns(pl.col("w") + pl.col("copy") / 7))).total("y")


@pytest.mark.parametrize("dtype", [pl.Int128, pl.Decimal(20), pl.Datetime("ms"), pl.String])
def test_an_unused_column_of_any_type_does_no_harm(dtype):
    frame = copies(3, imputed).with_columns(other=(pl.col("id").cast(pl.Int64) * 10**16).cast(dtype))
    for in_order in (frame, frame.reverse()):
        with warned("seems to number 3 stacked"):
            hs.Design(in_order.select("other", "id", "v", "copy")).total("v")


def zero_or_measured_again(rng, wave):
    return pl.when(pl.col("id") % 2 == 0).then(0).otherwise(measured_again(rng, wave))


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize(
    "frame",
    [
        copies(4, measured_again),
        copies(4, zero_or_measured_again),
        copies(2, lambda rng, _: pl.Series(rng.integers(2, size=UNITS.height))),
        copies(6, lambda rng, _: pl.Series(rng.random(UNITS.height) < 0.1)),
        copies(5, lambda _, wave: pl.col("y") + (pl.col("id") % 10 < wave)),
        copies(4, imputed).with_columns(age=pl.col("id") % 50 + pl.col("copy")),
        copies(4, imputed, "wave"),
        copies(4, imputed).with_columns(pl.col("copy") + 2018),
    ],
    ids=["amounts", "zeros", "binary", "rare", "drifting", "ageing", "named", "years"],
)
def test_panels_give_no_warning(design, frame):
    design(frame).total("v")


def test_a_balanced_sample_gives_no_warning():
    rows = pl.int_range(400, eager=True)
    frame = pl.DataFrame({"id": rows, "arm": rows % 2, "block": rows // 2 % 5, "y": rows // 10 % 2})
    hs.Design(frame).total("y")


FRAMES = [
    frame.with_columns(pl.col("w") * np.random.default_rng(place).uniform(0.8, 1.2, frame.height))
    for place, frame in enumerate(completed())
]


@pytest.mark.parametrize("method", [lambda design: design, lambda design: design.jackknife()])
@pytest.mark.parametrize(
    "ask",
    [
        lambda design: design.total("y"),
        lambda design: design.subset("x > 1.5").mean("v", by="kind"),
        lambda design: design.with_columns(twice=2 * pl.col("x")).ratio("v", "twice"),
    ],
)
def test_each_implicate_is_estimated_with_its_own_weights(method, ask):
    design = declare(stacked(FRAMES)).implicates("version", key="id")
    assert_close(numbers(ask(method(design))), by_hand([ask(method(declare(frame))) for frame in FRAMES]))


def test_own_supplied_replicates():
    def supplied(frame):
        return hs.Design.from_replicates(frame, weight="weight", replicates=r"rep_\d+", method="jk1")

    frames = [frame.hstack(declare(frame).jackknife().weights()) for frame in FRAMES]
    expected = by_hand([supplied(frame).mean("v") for frame in frames])
    assert_close(numbers(supplied(stacked(frames)).implicates("version").mean("v")), expected)

    shared = stacked([frame.with_columns(frames[0].select("^rep_.*$")) for frame in frames])
    with warned("share their replicates"):
        supplied(shared).implicates("version")
    supplied(shared).implicates("version", sampling_variance="first")


def test_own_weights_are_not_adjusted_or_written():
    design = declare(stacked(FRAMES)).implicates("version")
    for call in (design.weights, lambda: design.trim((None, 40))):
        with refused("each implicate has its own"):
            call()
    assert_same(design.mean("v"), declare(stacked(FRAMES)).implicates("version", key="id").mean("v"))
