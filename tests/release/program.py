"""A user's program, written against release 67e87b9. Add to it for a later release, but never change a call."""

import math
import tempfile
from pathlib import Path

import polars as pl

import halfsample as hs


def noise(row, salt):
    """A number in (0, 1) from integer arithmetic, so that the data does not depend on numpy's generators."""
    word = (row + 1) * 0x9E3779B97F4A7C15 + salt * 0xD1B54A32D192ED03
    word = (word ^ word >> 29) * 0xBF58476D1CE4E5B9 % 2**64
    return ((word ^ word >> 32) % 9999 + 1) / 10001


def survey(psus_per_stratum, rows_per_psu):
    """Households of two persons, within PSUs and strata."""
    psus = [(stratum, psu) for stratum, count in enumerate(psus_per_stratum) for psu in range(count)]
    rows = []
    for row in range(len(psus) * rows_per_psu):
        cluster, home = row // rows_per_psu, row // 2
        x = round(1 + 2 * noise(row, 1), 3)
        y = round(5 + 2 * x + 3 * noise(cluster, 2) + 4 * noise(row, 3), 3)
        rows.append(
            {
                "stratum": psus[cluster][0],
                "psu": psus[cluster][1],
                "home": home,
                "w": round(10 + 30 * noise(home, 4), 2),
                "p": round(0.1 + 0.3 * noise(cluster, 5), 3),
                "x": x,
                "y": y,
                "y2": round(y + noise(row, 6), 3),
                "gappy": None if noise(row, 7) < 0.15 else y,
                "income": round(1000 / (1.05 - noise(row, 8))),
                "sex": "fm"[row % 2],
                "kind": "abc"[int(3 * noise(row, 9))],
                "grade": int(3 * noise(row, 10) * x / 2.5) % 3,
                "ill": int(noise(row, 11) < x / 4),
                "visits": int(3 * x * noise(row, 12)),
                "responded": noise(home, 13) < 0.85,
            }
        )
    return pl.DataFrame(rows)


def declare(frame, **options):
    return hs.Design(frame, **{"weight": "w", "strata": "stratum", "psu": "psu"} | options)


def schemes():
    """A design under every scheme and each of its options, with one row in each PSU."""
    uneven, pairs, triples = (declare(survey(sizes, 1)) for sizes in ((2, 3, 5, 4), (2,) * 5, (3,) * 3))
    with_fraction = declare(survey((2, 3, 5, 4), 1), sampling_fraction=0.3)
    unequal = declare(survey((3, 4), 1), weight=None, probability="p")
    staged = declare(survey((2, 3), 4), population_size=10, stages=[hs.Stage("home", population_size=6)])
    for seed in (1, 2**64 - 1):
        yield f"Rao-Wu, seed {seed}", uneven.bootstrap(8, seed=seed)
        yield f"naive, seed {seed}", triples.bootstrap(8, seed=seed, kind="naive")
        yield f"Rao-Wu-Yue-Beaumont, seed {seed}", unequal.bootstrap(8, seed=seed, kind="rao_wu_yue_beaumont")
        yield f"paired jackknife, seed {seed}", pairs.jackknife(kind="paired", seed=seed)
        yield f"jackknife of groups, seed {seed}", uneven.jackknife(kind="groups", replicates=4, seed=seed)
    yield "Rao-Wu with a fraction", with_fraction.bootstrap(8, seed=3)
    yield "Rao-Wu-Yue-Beaumont in two stages", staged.bootstrap(8, seed=3, kind="rao_wu_yue_beaumont")
    for variant in ("half", "complement", "sum", "difference"):
        yield f"BRR, {variant}", pairs.brr(variant=variant)
        yield f"paired jackknife, {variant}", pairs.jackknife(kind="paired", variant=variant)
    yield "Fay", pairs.brr(fay=0.5)
    yield "BRR of any size", uneven.brr()
    yield "BRR with a fraction", with_fraction.brr()
    yield "BRR with shared columns", pairs.brr(replicates=4)
    yield "BRR of paired PSUs", uneven.pair_psus(order_by="x").brr()
    yield "Gurney-Jewett", triples.brr(kind="gurney_jewett")
    yield "delete-one jackknife", with_fraction.jackknife()
    yield "successive differences", uneven.sdr(8, order_by="x")


def large_schemes():
    """Enough PSUs and replicates to cross the edges of the kernels' blocks."""
    frame = survey((2, 3, 40, 700, 5000), 1)
    yield "Rao-Wu", declare(frame).bootstrap(70, seed=4)
    unequal = declare(frame, weight=None, probability="p")
    yield "Rao-Wu-Yue-Beaumont", unequal.bootstrap(70, seed=4, kind="rao_wu_yue_beaumont")
    yield "jackknife of groups", declare(frame).jackknife(kind="groups", replicates=70, seed=4)
    yield "successive differences", declare(frame).sdr(80)
    yield "naive", declare(survey((300,) * 7, 1)).bootstrap(70, seed=4, kind="naive")
    yield "BRR", declare(survey((2,) * 90, 1)).brr()


def weighted(design):
    """Every kind of weighting step, in one chain."""
    responding = design.adjust_nonresponse("responded", classes=pl.col("stratum") % 2)
    trimmed = responding.trim((None, 42))
    totals = {"sex": {"f": 3700, "m": 3700}, "kind": {"a": 2400, "b": 2600, "c": 2400}}
    return trimmed.calibrate(totals, method="raking", household="home")


def weights():
    for name, design in schemes():
        yield name, design.weights()
        yield f"{name}: coefficients", design.coefficients
    for name, design in large_schemes():
        table = design.weights()
        probe = pl.Series([noise(row, 0) for row in range(table.height)])
        yield f"{name}, large: totals of noise", [column.dot(probe) for column in table]
    design = declare(survey((3,) * 6, 16)).bootstrap(3, seed=5)
    yield "a chain of steps", weighted(design).weights()[::12]
    yield "post-strata", design.poststratify({"sex": {"f": 3600, "m": 3800}}).weights()[::12]
    for method in ("linear", "logit"):
        bounded = design.calibrate({"sex": {"f": 3600, "m": 3800}, "x": 15000}, method=method, bounds=(0.5, 1.6))
        yield f"bounded {method}", bounded.weights()[::12]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "weights.parquet"
        declare(survey((2, 3), 1)).bootstrap(8, seed=6).write_weights(path, shuffle=True)
        yield "shuffled replicates", hs.read_design(path).weights()


def samples():
    """The rows that a seed draws, by every method of selection."""
    population = survey((12, 20), 6).rename({"w": "old", "responded": "earlier"}).with_row_index("row")
    for method in ("srs", "srs_with_replacement", "systematic", "pps", "pps_with_replacement", "pps_systematic"):
        size = "p" if method.startswith("pps") else None
        psus = hs.Selection(3, unit="psu", strata="stratum", method=method, size=size)
        drawn = hs.SamplingPlan(psus, hs.Selection(2)).draw(population, seed=7)
        yield method, drawn.data().select("row", "weight")
        yield f"{method}: total", drawn.total("y")
    plan = hs.SamplingPlan(hs.Selection(20), nonresponse=hs.Nonresponse(0.7), fpc=False)
    yield "non-response", plan.draw(population, seed=7).data().select("row", "responded")


def estimates(design):
    yield "mean", design.mean(["y", "gappy"], by="sex", deff=True)
    yield "total", design.total("y", where="x > 1.5")
    yield "ratio", design.ratio("y", "x", deff=True)
    yield "proportion", design.proportion("kind", interval="korn_graubard")
    yield "standardised", design.mean("y", standardize={"sex": {"f": 2, "m": 1}})
    yield "t test", design.t_test("y", between="sex")
    yield "correlation", design.correlation(["y", "income"], given="x")
    yield "multiple correlation", design.multiple_correlation("y", ["x", "income"])
    yield "standard deviation", design.standard_deviation("y")
    yield "quantile", design.quantile("income", [0.25, 0.5])
    yield "Gini", design.gini("income")
    yield "S80/S20", design.quintile_share_ratio("income")
    yield "poverty rate", design.poverty_rate("income", share_of_median=0.8)
    yield "poverty gap", design.poverty_gap("income", share_of_median=0.8, kind="median")
    yield "function of totals", design.statistic_of_totals((pl.col("y") / pl.col("x")).log())
    means = design.mean("y", by="sex")
    yield "covariance matrix", means.vcov()
    yield "contrast", means.contrast({"f": 1, "m": -1})
    yield "ratio of means", means.contrast(pl.col("f") / pl.col("m"))
    table = design.crosstab("sex", "ill")
    yield "crosstab", table
    yield "row shares", table.row_shares
    yield "column shares", table.column_shares
    yield "tests of independence", table.tests


def models(design):
    logit = design.glm("ill ~ x + sex", family="binomial", deff=True)
    yield "logit", logit
    yield "odds ratios", logit.ratios()
    yield "Wald tests", logit.tests
    yield "predictions", logit.predict(pl.DataFrame({"x": [1.5], "sex": ["m"]}))
    yield "margins", logit.margins("sex")
    yield "marginal effects", logit.marginal_effects()
    yield "comparison", logit.compare()
    yield "R²", logit.r_squared
    yield "linear", design.glm("y ~ x + C(grade)")
    yield "Poisson", design.glm("visits ~ sex", family="poisson", offset=pl.col("x").log())
    yield "multinomial", design.multinomial("kind ~ x")
    yield "ordinal", design.ordinal("grade ~ x")
    yield "Cox", design.cox("x + sex", time="y", event="ill")


def results():
    frame = survey((3,) * 6, 16)
    taylor = declare(frame)
    with_columns = frame.hstack(taylor.brr().weights().drop("weight"))
    fay = 2 - math.sqrt(3)
    designs = {
        "Taylor": taylor,
        "bootstrap": taylor.bootstrap(30, seed=1),
        "Taylor after weighting": weighted(taylor),
        "supplied": hs.Design.from_replicates(with_columns, weight="w", replicates=r"rep_\d+", method="brr", fay=fay),
        "plausible values": declare(frame.rename({"y": "y1"})).plausible_values({"y": ["y1", "y2"]}),
    }
    for method, design in designs.items():
        for name, answer in (*estimates(design), *models(design)):
            yield f"{name}, {method}", answer
    for method in ("Taylor", "bootstrap", "plausible values"):
        report = designs[method].sampling_errors(
            "y", ratios=[("y", "x")], subclasses={"men": "sex = 'm'", "ill": "ill = 1"}, differences=[("men", "ill")]
        )
        yield f"sampling errors, {method}", report
    yield "deff components", taylor.deff_components("y")
    yield "AIC", taylor.glm("y ~ x").aic
    yield "planning", [hs.planning.roh(2, 51), hs.planning.deff(0.02, 26)]
    study = hs.simulate(
        frame, hs.SamplingPlan(hs.Selection(30)), {"mean": lambda design: design.mean("y")}, samples=20, seed=1
    )
    yield "simulation", study
