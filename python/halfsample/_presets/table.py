"""The conventions of public surveys: a preset for each kind of file and each of its weights.

Columns are named in capitals here, and are found in a file in either letter case.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from halfsample._base.types import Center
from halfsample._inference.variance.supplied import SuppliedMethod

Survey = Literal["acs", "ce", "chis", "cps_asec", "dhs", "hfcs", "nhanes", "piaac", "pirls", "pisa", "recs", "timss"]


@dataclass(frozen=True)
class Preset:
    """How one kind of file declares its design: with supplied replicate weights, or else with strata and PSUs."""

    survey: Survey
    # What the weight counts, in the words that messages use.
    unit: str
    weight: str
    _: KW_ONLY
    # The weight's implied decimals: the file holds it multiplied by 10 to this power.
    decimals: int = 0
    # A column that has the same weight on the scale of the replicates. It is used if the file has it.
    rescaled_weight: str | None = None
    # For a household weight, the column that numbers the members. It shows whether a household has several rows.
    person_number: str | None = None

    # Supplied replicate weights: the format of their names, which takes a number from 1 to `count`.
    replicates: str = ""
    count: int = 0
    # These four are arguments of `Design.from_replicates`.
    method: SuppliedMethod | None = None
    fay: float | None = None
    center: Center = "full"
    missing_as_zero: bool = False
    # For a file that describes its own replicates, the columns with the method's name, the method's code, the number
    # of replicates and Fay's ρ. `count` is then the most that it may have.
    described_by: tuple[str, str, str, str] | None = None

    # Strata and PSUs. If the file has the column `country`, a stratum's number is unique only within its country.
    strata: str = ""
    psu: str = ""
    country: str | None = None
    # The variant of the paired jackknife. Without one, variances are linearized.
    jackknife: Literal["half", "sum"] | None = None
    # The column that tells the survey's cycles apart, in a file that stacks several.
    cycle: str | None = None
    # The column that tells apart the two samples of the CPS of 2014.
    split_flag: str | None = None
    # What the names of a DHS recode file start with. Its other columns show whether the design is in doubt.
    recode_prefix: str = ""
    # Whether the survey has the IEA's files of schools, with a weight and zones of their own.
    has_school_files: bool = False
    # For a weight of schools, the column that identifies them. It shows whether a school has several rows.
    school: str | None = None

    # The years in which the preset applies, if the method has changed and nothing in the file shows it.
    years: range | None = None
    # A regular expression for the columns of plausible values. Without its group `number`, a match names the set.
    plausible: str = ""
    plausible_count: int = 0
    # Whether the sampling variance is averaged over all the plausible values, or taken from the first.
    sampling_variance: Literal["all", "first"] = "all"
    # The column that numbers the implicates of a multiply imputed file.
    implicates: str | None = None
    # The columns that identify a unit across the implicates: country, household and person, where the file has them.
    key: tuple[str, ...] = ()


# The plausible values of PISA, such as PV1MATH, and of the IEA's TIMSS and PIRLS, such as ASMMAT01.
_PISA_VALUES = r"PV(?P<number>\d+)[A-Z]\w*"
_IEA_VALUES = r"[ABMP]S[EMPRS][A-Z]{3}(?P<number>0?\d)"
# Since 2015 the IEA makes two replicates for each zone, and takes the sampling variance from every plausible value.
_SINCE_2015 = range(2015, 2100)

# fmt: off
PRESETS = (
    Preset("acs", "persons", "PWGTP", replicates="PWGTP{}", count=80, method="sdr"),
    Preset("acs", "housing units", "WGTP", replicates="WGTP{}", count=80, method="sdr", person_number="SPORDER"),
    Preset("acs", "persons", "PERWT", replicates="REPWTP{}", count=80, method="sdr"),
    Preset("acs", "households", "HHWT", replicates="REPWT{}", count=80, method="sdr", person_number="PERNUM"),
    Preset("ce", "consumer units", "FINLWT21", replicates="WTREP{:02}", count=44, method="brr", missing_as_zero=True),
    Preset("chis", "persons", "RAKEDW0", replicates="RAKEDW{}", count=80, method="jk2"),
    Preset("cps_asec", "persons", "MARSUPWT", replicates="PWWGT{}", count=160, method="sdr",
           rescaled_weight="PWWGT0"),
    Preset("cps_asec", "persons", "ASECWT", replicates="REPWTP{}", count=160, method="sdr", split_flag="HFLAG"),
    Preset("cps_asec", "households", "ASECWTH", replicates="REPWT{}", count=160, method="sdr",
           person_number="PERNUM", split_flag="HFLAG"),
    Preset("dhs", "women and children", "V005", decimals=6, strata="V022", psu="V021", country="V000",
           recode_prefix="V"),
    Preset("dhs", "men", "MV005", decimals=6, strata="MV022", psu="MV021", country="MV000", recode_prefix="MV"),
    Preset("dhs", "households and their members", "HV005", decimals=6, strata="HV022", psu="HV021", country="HV000",
           recode_prefix="HV"),
    Preset("hfcs", "households", "HW0010", replicates="WR{:04}", count=1000, method="bootstrap", center="mean",
           missing_as_zero=True, implicates="IM0100", key=("SA0100", "SA0010", "RA0010")),
    Preset("nhanes", "the interviewed", "WTINT2YR", strata="SDMVSTRA", psu="SDMVPSU", cycle="SDDSRVYR"),
    Preset("nhanes", "the examined", "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU", cycle="SDDSRVYR"),
    Preset("nhanes", "the interviewed", "WTINTPRP", strata="SDMVSTRA", psu="SDMVPSU", cycle="SDDSRVYR"),
    Preset("nhanes", "the examined", "WTMECPRP", strata="SDMVSTRA", psu="SDMVPSU", cycle="SDDSRVYR"),
    Preset("piaac", "adults", "SPFWT0", replicates="SPFWT{}", count=80,
           described_by=("VEMETHOD", "VEMETHODN", "VENREPS", "VEFAYFAC"),
           plausible=r"PV[A-Z]{3}(?P<number>\d+)", plausible_count=10),
    Preset("pirls", "students", "TOTWGT", strata="JKZONE", psu="JKREP", country="IDCNTRY", jackknife="half",
           years=range(2001, 2015), plausible=_IEA_VALUES, plausible_count=5, sampling_variance="first",
           has_school_files=True),
    Preset("pirls", "students", "TOTWGT", strata="JKZONE", psu="JKREP", country="IDCNTRY", jackknife="sum",
           years=_SINCE_2015, plausible=_IEA_VALUES, plausible_count=5, has_school_files=True),
    Preset("pisa", "students", "W_FSTUWT", replicates="W_FSTURWT{}", count=80, method="brr", fay=0.5,
           plausible=_PISA_VALUES, plausible_count=10),
    Preset("pisa", "students", "W_FSTUWT", replicates="W_FSTR{}", count=80, method="brr", fay=0.5,
           plausible=_PISA_VALUES, plausible_count=5),
    Preset("recs", "homes", "NWEIGHT", replicates="BRRWT{}", count=96, method="brr", fay=0.5),
    Preset("recs", "homes", "NWEIGHT", replicates="NWEIGHT{}", count=60, method="jk1"),
    Preset("timss", "students", "TOTWGT", strata="JKZONE", psu="JKREP", country="IDCNTRY", jackknife="half",
           years=range(1995, 2015), plausible=_IEA_VALUES, plausible_count=5, sampling_variance="first",
           has_school_files=True),
    Preset("timss", "students", "TOTWGT", strata="JKZONE", psu="JKREP", country="IDCNTRY", jackknife="sum",
           years=_SINCE_2015, plausible=_IEA_VALUES, plausible_count=5, has_school_files=True),
)
# fmt: on

# The weight, the zones and their halves in the IEA's files of schools.
SCHOOL_WEIGHT, SCHOOL_ZONE, SCHOOL_HALF = "SCHWGT", "JKCZONE", "JKCREP"


def is_full_sample_weight(weight: str) -> bool:
    """Whether every row must have this weight. That of a subsample is blank in the rows outside it."""
    return weight.upper() in {SCHOOL_WEIGHT, *(preset.weight for preset in PRESETS)}
