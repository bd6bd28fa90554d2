"""Each preset on a made-up file of its survey's shape, against the producer's formula written out."""

from typing import get_args

import numpy as np
import polars as pl
import pytest

from halfsample import presets
from halfsample._presets.table import PRESETS, Survey
from samples import assert_close, assert_same, column, declare, refused, survey, warned

ROWS, RNG = 60, np.random.default_rng(0)
Y, W = RNG.normal(50, 10, ROWS), RNG.uniform(10, 20, ROWS)
VALUES, REPLICATES = Y + RNG.normal(0, 3, (10, ROWS)), W * RNG.uniform(0.5, 1.5, (1000, ROWS))


def file(weight, names, count, **more):
    return pl.DataFrame({"y": Y, weight: W} | {names.format(r + 1): REPLICATES[r] for r in range(count)} | more)


def plausible(names, count):
    return {names.format(place + 1): VALUES[place] for place in range(count)}


def error(values, replicates, coefficient, first=False, about_mean=False):
    """That of the mean of one or more imputations' values."""
    full, others = values @ W / W.sum(), values @ replicates.T / replicates.sum(axis=1)
    sampling = coefficient * ((others - (others.mean(axis=1) if about_mean else full)[:, None]) ** 2).sum(axis=1)
    added = (1 + 1 / len(full)) * full.var(ddof=1) if len(full) > 1 else 0
    return np.sqrt((sampling[0] if first else sampling.mean()) + added)


def test_every_survey_of_the_table_has_a_function():
    assert set(presets.__all__) == set(get_args(Survey)) == {row.survey for row in PRESETS}


@pytest.mark.parametrize("spell", [str.upper, str.lower])
@pytest.mark.parametrize(
    ("preset", "weight", "names", "count", "coefficient"),
    [
        (presets.acs, "PWGTP", "PWGTP{}", 80, 4 / 80),
        (presets.acs, "WGTP", "WGTP{}", 80, 4 / 80),
        (presets.acs, "PERWT", "REPWTP{}", 80, 4 / 80),
        (presets.acs, "HHWT", "REPWT{}", 80, 4 / 80),
        (presets.cps_asec, "MARSUPWT", "PWWGT{}", 160, 4 / 160),
        (presets.cps_asec, "ASECWT", "REPWTP{}", 160, 4 / 160),
        (presets.cps_asec, "ASECWTH", "REPWT{}", 160, 4 / 160),
        (presets.recs, "NWEIGHT", "BRRWT{}", 96, 1 / 24),
        (presets.recs, "NWEIGHT", "NWEIGHT{}", 60, 59 / 60),
        (presets.ce, "FINLWT21", "WTREP{:02}", 44, 1 / 44),
        (presets.chis, "RAKEDW0", "RAKEDW{}", 80, 1),
    ],
)
def test_supplied_replicates(preset, weight, names, count, coefficient, spell):
    frame = file(weight, names, count, REPWTP=1).rename(spell)
    assert_close(column(preset(frame).mean(spell("y")), "se"), error(Y[None], REPLICATES[:count], coefficient))
    assert preset(frame.lazy(), df=12).df == 12
    with refused(f"lacks: {names.format(count)}"):
        preset(frame.drop(spell(names.format(count))))


def test_blank_replicates_are_0_only_where_the_producer_says_so():
    kept = np.where(REPLICATES[:44] > 0.6 * W, REPLICATES[:44], 0)
    frame = file("FINLWT21", "", 0, **{f"WTREP{r + 1:02}": [w or None for w in kept[r].tolist()] for r in range(44)})
    assert_close(column(presets.ce(frame).mean("y"), "se"), error(Y[None], kept, 1 / 44))
    with refused("missing in"):
        presets.chis(file("RAKEDW0", "RAKEDW{}", 80, RAKEDW7=[None, *W[1:]]))


def test_cps_takes_the_weight_that_is_on_the_replicates_scale():
    design = presets.cps_asec(file("PWWGT0", "PWWGT{}", 160, MARSUPWT=100 * W))
    assert_close(column(design.total("y"), "estimate"), Y @ W)


def test_the_weight_is_never_guessed():
    frame = file("PERWT", "REPWTP{}", 80, HHWT=2 * W)
    with refused("'PERWT' for persons or 'HHWT' for households"):
        presets.acs(frame)
    assert_close(column(presets.acs(frame, weight="perwt").total("y"), "estimate"), Y @ W)
    with refused("lacks: REPWT1;"):
        presets.acs(frame, weight="HHWT")
    with refused("not those of 'y'"):
        presets.acs(frame, weight="y")
    with refused("must be the name of a column"):
        presets.acs(frame, weight=pl.col("PERWT"))
    with refused("needs the weight NWEIGHT"):
        presets.recs(frame)


def test_files_of_another_kind():
    with refused("has 80 replicates, and the data has REPWTP81"):
        presets.acs(file("PERWT", "REPWTP{}", 160))
    with refused("more than one kind of file"):
        presets.recs(file("NWEIGHT", "BRRWT{}", 96).hstack(file("w", "NWEIGHT{}", 60).drop("y")))
    with warned("each household counts once for every member"):
        presets.acs(file("HHWT", "REPWT{}", 80, PERNUM=np.resize([1, 2], ROWS)))


@pytest.mark.parametrize(("names", "count"), [("W_FSTR{}", 5), ("W_FSTURWT{}", 10)])
def test_pisa(names, count):
    frame = file("W_FSTUWT", names, 80, **plausible("PV{}MATH", count), **plausible("PV{}MATH1", count))
    found = presets.pisa(frame).mean(["PVMATH", "PVMATH1"])
    assert_close(column(found, "se"), error(VALUES[:count], REPLICATES[:80], 1 / 20))
    with warned(f"survey's {count} plausible values.*: PVMATH1"):
        presets.pisa(frame.drop(f"PV{count}MATH1"))


@pytest.mark.parametrize(
    ("described", "coefficient"),
    [
        ({"VEMETHODN": 1, "VENREPS": 60}, 59 / 60),
        ({"VEMETHOD": "JK2", "VENREPS": 80, "VEFAYFAC": None}, 1),
        ({"VEMETHODN": 3.0, "VENREPS": 80.0}, 1 / 80),
        ({"VEMETHODN": 4, "VENREPS": "80", "VEFAYFAC": 0.3}, 1 / (80 * 0.7**2)),
    ],
)
def test_piaac(described, coefficient):
    count = int(described["VENREPS"])
    spare = {f"SPFWT{r + 1}": W for r in range(count, 80)}
    design = presets.piaac(file("SPFWT0", "SPFWT{}", count, **spare, **described, **plausible("PVLIT{}", 10)))
    assert_close(column(design.mean("PVLIT"), "se"), error(VALUES, REPLICATES[:count], coefficient))


@pytest.mark.parametrize(
    ("described", "message"),
    [
        ({"VEMETHODN": np.resize([1, 2], ROWS), "VENREPS": 80}, "one country at a time"),
        ({"VEMETHODN": 9, "VENREPS": 80}, "not one of JK1"),
        ({"VEMETHODN": 4, "VENREPS": 80, "VEFAYFAC": None}, "VEFAYFAC is missing"),
        ({"VEMETHODN": 1, "VENREPS": 45}, "later ones differ"),
        ({"VENREPS": 80}, "needs the column 'VEMETHODN'"),
    ],
)
def test_piaac_stops_where_the_method_is_unclear(described, message):
    with refused(message):
        presets.piaac(file("SPFWT0", "SPFWT{}", 80, **described))


def test_hfcs():
    frames = [file("hw0010", "wr{:04}", 1000, y=VALUES[m], im0100=m + 1, sa0010=np.arange(ROWS)) for m in range(5)]
    found = presets.hfcs(pl.concat([*frames[:4], frames[4].reverse()])).mean("y")
    assert_close(column(found, "se"), error(VALUES[:5], REPLICATES, 1 / 999, about_mean=True))
    assert column(found, "n") == ROWS
    with refused("At least two implicates"):
        presets.hfcs(frames[0])


ZONES, HALVES = np.arange(ROWS) // 6 + 1, np.arange(ROWS) % 2


@pytest.mark.parametrize("halves", [HALVES, np.where(ZONES == 3, 1, HALVES)], ids=["pairs", "one half"])
@pytest.mark.parametrize(
    ("preset", "year", "scale"),
    [
        (presets.timss, 2011, "BSMMAT"),
        (presets.timss, 2015, "ASSSCI"),
        (presets.pirls, 2011, "ASRREA"),
        (presets.pirls, 2016, "ASRREA"),
    ],
)
def test_timss_and_pirls(preset, year, scale, halves):
    design = preset(file("TOTWGT", "", 0, JKZONE=ZONES, JKREP=halves, **plausible(scale + "{:02}", 5)), year=year)
    sides = [halves] if year < 2015 else [halves, 1 - halves]
    replicates = np.array([W * np.where(zone == ZONES, 2 * side, 1) for side in sides for zone in range(1, 11)])
    assert_close(column(design.mean(scale), "se"), error(VALUES[:5], replicates, 1 / len(sides), first=year < 2015))
    assert design.df == 10


def test_timss_countries_are_independent():
    one = file("TOTWGT", "", 0, JKZONE=ZONES, JKREP=HALVES, IDCNTRY=40)
    found = presets.timss(pl.concat([one, one.with_columns(IDCNTRY=pl.col("IDCNTRY") + 1)]), year=2019).mean(
        "y", by="IDCNTRY"
    )
    assert_close(found.vcov(), presets.timss(one, year=2019).mean("y").vcov() * np.eye(2), atol=1e-20)


def test_timss_needs_its_year_and_halves_of_0_and_1():
    frame = file("TOTWGT", "", 0, JKZONE=ZONES, JKREP=HALVES + 1)
    for year, message in ((None, "Give year="), (15, "from 1,995"), (2019, "JKREP must be 0 or 1")):
        with refused(message):
            presets.timss(frame, year=year)


NHANES = survey().with_columns(SDMVSTRA="stratum", SDMVPSU="psu", WTMEC2YR="w", WTMEC4YR=pl.col("w") / 3)
CYCLE = pl.col("stratum") // 3


def test_nhanes_weights():
    frame = NHANES.with_columns(WTINT2YR=pl.col("w") + 1, WTSAF2YR=pl.when(pl.col("x") > 1.2).then("w"))
    with refused("'WTINT2YR' for the interviewed or 'WTMEC2YR' for the examined"):
        presets.nhanes(frame)
    assert_same(presets.nhanes(frame, weight="WTMEC2YR").total("y"), declare(frame).total("y"))
    assert_same(presets.nhanes(frame, weight="WTSAF2YR").total("y"), declare(frame).total("y", where="x > 1.2"))


def test_nhanes_cycles():
    frame, early = NHANES.with_columns(SDDSRVYR=CYCLE + 5), NHANES.with_columns(SDDSRVYR=CYCLE + 1)
    with refused("holds 3 cycles"):
        presets.nhanes(frame)
    assert_same(presets.nhanes(frame, cycles="separate").total("y"), declare(frame).total("y"))
    assert_same(presets.nhanes(frame, cycles="pooled").total("y"), declare(frame, weight=pl.col("w") / 3).total("y"))
    weight = pl.when(CYCLE < 2).then(pl.col("WTMEC4YR") * 2 / 3).otherwise(pl.col("w") / 3)
    assert_same(presets.nhanes(early, cycles="pooled").total("y"), declare(early, weight=weight).total("y"))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (NHANES, "Add their column SDDSRVYR"),
        (NHANES.with_columns(SDDSRVYR=CYCLE + 1).drop("WTMEC4YR"), "needs the column 'WTMEC4YR'"),
        (NHANES.with_columns(SDDSRVYR=2 * CYCLE + 1), "no rule"),
        (NHANES.with_columns(SDDSRVYR=(CYCLE + 8).replace(10, 12)), "no rule"),
        (NHANES.with_columns(SDDSRVYR=(CYCLE + 8).replace(8, 66)), "would count twice"),
        (NHANES.with_columns(SDDSRVYR=(CYCLE + 8).replace(10, 66), WTMEC2YR=pl.when(CYCLE < 2).then("w")), "cycle 66"),
        (NHANES.with_columns(SDDSRVYR=CYCLE + 5, WTMEC2YR=pl.col("w") * CYCLE), "in the cycle 5"),
    ],
)
def test_nhanes_cycles_that_cannot_be_pooled(frame, message):
    with refused(message):
        presets.nhanes(frame, cycles="pooled")


def test_nhanes_sees_several_cycles_in_the_strata():
    with refused("seems to hold several cycles"):
        presets.nhanes(survey((2,) * 30).with_columns(SDMVSTRA="stratum", SDMVPSU="psu", WTMEC2YR="w"))


@pytest.mark.parametrize("prefix", ["v", "mv", "hv"])
def test_dhs(prefix):
    frame = survey().with_columns(
        **{f"{prefix}005": pl.col("w") * 1e6, f"{prefix}021": "psu", f"{prefix}022": "stratum"}
    )
    assert_same(presets.dhs(frame).total("y"), declare(frame).total("y"))
    frame = frame.with_columns(d005=pl.when(pl.col("x") > 1.2).then(pl.col("w") * 1e6))
    assert_same(presets.dhs(frame, weight="d005").total("y"), declare(frame).total("y", where="x > 1.2"))
    assert_same(presets.dhs(frame, strata="kind").total("y"), declare(frame, strata="kind").total("y"))
