"""The conventions of public surveys: a row for each kind of file. Names match in either letter case."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from halfsample._base.types import Center
from halfsample._inference.variance.supplied import SuppliedMethod

Survey = Literal["acs", "ce", "chis", "cps_asec", "dhs", "hfcs", "nhanes", "piaac", "pirls", "pisa", "recs", "timss"]


@dataclass(frozen=True)
class Preset:
    survey: Survey
    # What the weight counts.
    unit: str
    weight: str
    _: KW_ONLY
    # The weight's implied decimals, and a column that has it on the replicates' scale and is preferred.
    decimals: int = 0
    rescaled: str | None = None
    # The number of a person within the household, which tells that a household has more than one row.
    member: str | None = None

    # Supplied replicates: the format of their names, and the arguments of `Design.from_replicates`.
    replicates: str = ""
    count: int = 0
    method: SuppliedMethod | None = None
    fay: float | None = None
    center: Center = "full"
    missing_as_zero: bool = False
    # Or the columns that give the method as text, as a number, the count, and Fay's ρ.
    described_by: tuple[str, str, str, str] | None = None

    # Otherwise the structure. Where the file has the column `country`, strata count within it.
    strata: str = ""
    psu: str = ""
    country: str | None = None
    # The variant of the paired jackknife, whose strata are zones. Without one, linearization.
    jackknife: Literal["half", "sum"] | None = None
    cycle: str | None = None

    # The years of the row, where nothing in the file tells it from another.
    years: range | None = None
    # The pattern of the plausible values, whose name without the number stands for them all.
    plausible: str = ""
    values: int = 0
    first_only: bool = False
    # The column of the implicates, and those of which the ones in the file tell the units apart.
    implicates: str | None = None
    key: tuple[str, ...] = ()


_PISA = r"PV(?P<number>\d+)[A-Z]\w*"
_IEA = r"[ABMP]S[EMPRS][A-Z]{3}(?P<number>0?\d)"
_NEW = range(2015, 2100)

# fmt: off
PRESETS = (
    Preset("acs", "persons", "PWGTP", replicates="PWGTP{}", count=80, method="sdr"),
    Preset("acs", "housing units", "WGTP", replicates="WGTP{}", count=80, method="sdr", member="SPORDER"),
    Preset("acs", "persons", "PERWT", replicates="REPWTP{}", count=80, method="sdr"),
    Preset("acs", "households", "HHWT", replicates="REPWT{}", count=80, method="sdr", member="PERNUM"),
    Preset("ce", "consumer units", "FINLWT21", replicates="WTREP{:02}", count=44, method="brr", missing_as_zero=True),
    Preset("chis", "persons", "RAKEDW0", replicates="RAKEDW{}", count=80, method="jk2"),
    Preset("cps_asec", "persons", "MARSUPWT", rescaled="PWWGT0", replicates="PWWGT{}", count=160, method="sdr"),
    Preset("cps_asec", "persons", "ASECWT", replicates="REPWTP{}", count=160, method="sdr"),
    Preset("cps_asec", "households", "ASECWTH", replicates="REPWT{}", count=160, method="sdr", member="PERNUM"),
    Preset("dhs", "women and children", "V005", decimals=6, strata="V022", psu="V021", country="V000"),
    Preset("dhs", "men", "MV005", decimals=6, strata="MV022", psu="MV021", country="MV000"),
    Preset("dhs", "households and their members", "HV005", decimals=6, strata="HV022", psu="HV021", country="HV000"),
    Preset("hfcs", "households", "HW0010", replicates="WR{:04}", count=1000, method="bootstrap", center="mean",
           missing_as_zero=True, implicates="IM0100", key=("SA0100", "SA0010", "RA0010")),
    Preset("nhanes", "the interviewed", "WTINT2YR", strata="SDMVSTRA", psu="SDMVPSU", cycle="SDDSRVYR"),
    Preset("nhanes", "the examined", "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU", cycle="SDDSRVYR"),
    Preset("nhanes", "the interviewed", "WTINTPRP", strata="SDMVSTRA", psu="SDMVPSU", cycle="SDDSRVYR"),
    Preset("nhanes", "the examined", "WTMECPRP", strata="SDMVSTRA", psu="SDMVPSU", cycle="SDDSRVYR"),
    Preset("piaac", "adults", "SPFWT0", replicates="SPFWT{}", count=80,
           described_by=("VEMETHOD", "VEMETHODN", "VENREPS", "VEFAYFAC"),
           plausible=r"PV[A-Z]{3}(?P<number>\d+)", values=10),
    Preset("pirls", "students", "TOTWGT", strata="JKZONE", psu="JKREP", country="IDCNTRY", jackknife="half",
           years=range(2001, 2015), plausible=_IEA, values=5, first_only=True),
    Preset("pirls", "students", "TOTWGT", strata="JKZONE", psu="JKREP", country="IDCNTRY", jackknife="sum",
           years=_NEW, plausible=_IEA, values=5),
    Preset("pisa", "students", "W_FSTUWT", replicates="W_FSTURWT{}", count=80, method="brr", fay=0.5,
           plausible=_PISA, values=10),
    Preset("pisa", "students", "W_FSTUWT", replicates="W_FSTR{}", count=80, method="brr", fay=0.5,
           plausible=_PISA, values=5),
    Preset("recs", "homes", "NWEIGHT", replicates="BRRWT{}", count=96, method="brr", fay=0.5),
    Preset("recs", "homes", "NWEIGHT", replicates="NWEIGHT{}", count=60, method="jk1"),
    Preset("timss", "students", "TOTWGT", strata="JKZONE", psu="JKREP", country="IDCNTRY", jackknife="half",
           years=range(1995, 2015), plausible=_IEA, values=5, first_only=True),
    Preset("timss", "students", "TOTWGT", strata="JKZONE", psu="JKREP", country="IDCNTRY", jackknife="sum",
           years=_NEW, plausible=_IEA, values=5),
)
# fmt: on
