"""The designs of public surveys, as their producers declare them.

Each function takes the data as `Design` does, finds its columns in either letter case, and stops where the file
leaves a choice open. `lonely_psu`, `df` and `client` are as in `Design`.
"""

from collections.abc import Sequence

from halfsample._base.types import Lonely
from halfsample._data.batches.cluster import Client
from halfsample._data.read import Data
from halfsample._design import Design
from halfsample._presets.build import build
from halfsample._presets.cps import SplitSamples
from halfsample._presets.nhanes import Cycles

__all__ = ["acs", "ce", "chis", "cps_asec", "dhs", "hfcs", "nhanes", "piaac", "pirls", "pisa", "recs", "timss"]


def acs(data: Data, *, weight: str | None = None, df: float | None = None, client: Client | None = None) -> Design:
    """The American Community Survey's microdata, from the Census Bureau or IPUMS.

    Args:
        weight: `"PWGTP"` or `"WGTP"`, or IPUMS's `"PERWT"` or `"HHWT"`, where the file has more than one.
    """
    return build("acs", data, weight=weight, df=df, client=client)


def ce(data: Data, *, df: float | None = None, client: Client | None = None) -> Design:
    """The US Consumer Expenditure Surveys."""
    return build("ce", data, df=df, client=client)


def chis(data: Data, *, df: float | None = None, client: Client | None = None) -> Design:
    """The California Health Interview Survey."""
    return build("chis", data, df=df, client=client)


def cps_asec(
    data: Data,
    *,
    weight: str | None = None,
    hflag: SplitSamples | None = None,
    df: float | None = None,
    client: Client | None = None,
) -> Design:
    """The Annual Social and Economic Supplement of the US Current Population Survey, from the Census Bureau or IPUMS.

    Args:
        weight: `"MARSUPWT"`, or IPUMS's `"ASECWT"` or `"ASECWTH"`, where the file has more than one.
        hflag: For IPUMS's two samples of 2014. `"pooled"` multiplies their weights by 5/8 and 3/8, and `"separate"`
            takes them as they are. Default: pooled, with a warning.
    """
    return build("cps_asec", data, weight=weight, hflag=hflag, df=df, client=client)


def dhs(
    data: Data,
    *,
    weight: str | None = None,
    strata: str | Sequence[str] | None = None,
    survey: str | Sequence[str] | None = None,
    lonely_psu: Lonely = "fail",
    df: float | None = None,
    client: Client | None = None,
) -> Design:
    """A recode file of the Demographic and Health Surveys. The weight is divided by 1,000,000.

    Args:
        weight: `"v005"`, `"mv005"` or `"hv005"`, where the file has more than one, or that of a subsample.
        strata: The strata that the survey's report describes, such as `"v023"` or `["v024", "v025"]`. Default: `v022`.
        survey: The column or columns that tell apart stacked surveys, where they have the same `v000`.
    """
    return build("dhs", data, weight=weight, strata=strata, survey=survey, lonely_psu=lonely_psu, df=df, client=client)


def hfcs(data: Data, *, df: float | None = None, client: Client | None = None) -> Design:
    """The Eurosystem's Household Finance and Consumption Survey, with its implicates stacked and its replicates."""
    return build("hfcs", data, df=df, client=client)


def nhanes(
    data: Data,
    *,
    weight: str | None = None,
    cycles: Cycles | None = None,
    lonely_psu: Lonely = "fail",
    df: float | None = None,
    client: Client | None = None,
) -> Design:
    """The US National Health and Nutrition Examination Survey, since 1999.

    Args:
        weight: That of the interview or the examination, where the file has both, or that of a subsample.
        cycles: For a file of several. `"pooled"` multiplies each cycle's weights by its share of the years, and
            `"separate"` takes them as they are.
    """
    return build("nhanes", data, weight=weight, cycles=cycles, lonely_psu=lonely_psu, df=df, client=client)


def piaac(data: Data, *, df: float | None = None, client: Client | None = None) -> Design:
    """The OECD's Survey of Adult Skills. `PVLIT` stands for `PVLIT1` to `PVLIT10`, and so on."""
    return build("piaac", data, df=df, client=client)


def pirls(
    data: Data,
    *,
    year: int | None = None,
    weight: str | None = None,
    df: float | None = None,
    client: Client | None = None,
) -> Design:
    """The IEA's PIRLS. `ASRREA` stands for `ASRREA01` to `ASRREA05`, and so on. The options are those of `timss`."""
    return build("pirls", data, year=year, weight=weight, df=df, client=client)


def pisa(data: Data, *, df: float | None = None, client: Client | None = None) -> Design:
    """The OECD's PISA student files. `PVMATH` stands for `PV1MATH`, `PV2MATH` and the rest, and so on."""
    return build("pisa", data, df=df, client=client)


def recs(data: Data, *, df: float | None = None, client: Client | None = None) -> Design:
    """The US Residential Energy Consumption Survey of 2015 or 2020."""
    return build("recs", data, df=df, client=client)


def timss(
    data: Data,
    *,
    year: int | None = None,
    weight: str | None = None,
    df: float | None = None,
    client: Client | None = None,
) -> Design:
    """The IEA's TIMSS. `ASMMAT` stands for `ASMMAT01` to `ASMMAT05`, and so on.

    Args:
        year: The year of the assessment, which is needed, as the method changed in 2015.
        weight: Another weight than `TOTWGT`, such as `"SENWGT"` or a teacher's. A file of schools has `SCHWGT`.
    """
    return build("timss", data, year=year, weight=weight, df=df, client=client)
