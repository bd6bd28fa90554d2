"""Where halfsample is known to fall short of `expectations` and `arguments`."""

import re
from contextlib import contextmanager
from dataclasses import dataclass

from design.degenerate.roles import matches

# A broken expectation, or a warning from numpy, which `attempt` raises.
FAILURES = (AssertionError, RuntimeWarning)
_ANSWERED = "It must refuse, and answered"


@dataclass(frozen=True)
class Gap:
    fault: str
    # Patterns of calls, or of call:parameter. The first is a plain name.
    places: str
    # Spoilt frames, or wrong values. An ellipsis stands for any other.
    cases: list
    # A pattern for the failure. Any other failure in the same case still counts.
    symptom: str
    # A design on which it shows.
    design: str = "taylor"

    @property
    def example(self):
        return self.places.split()[0], self.cases[0]

    def covers(self, place, case):
        return matches(place, self.places) and (case in self.cases or ... in self.cases)


OF_DATA = [
    Gap(
        "the column that a CSV file cannot hold is not named",
        "Design.write_weights",
        ["y Duration", "kind Duration"],
        "does not give the cause: Cannot write out.csv: datatype duration",
    ),
    Gap(
        "the DHS preset takes dates and times for weights",
        "presets.dhs",
        ["w Date", "w Datetime", "w Duration"],
        _ANSWERED,
    ),
    Gap(
        "decimal 0 and 1 are not taken for the halves of a jackknife zone",
        "presets.timss presets.pirls",
        ["psu Decimal"],
        "It must answer, and said: JKREP must be 0 or 1, and is 0.000; 1.000",
    ),
    Gap(
        "checking portability for an imputed variable with no values blames an argument that was not given",
        "SamplingErrors.check_portability",
        ["y all null", "y all NaN", "y no type"],
        "It must answer, and said: Each n_a must be",
        design="imputed",
    ),
    Gap(
        "the weight column is blamed for weights that calibration made huge",
        "Design.sampling_errors Design.deff_components SamplingErrors.* DeffComponents.*",
        ["x small"],
        "does not give the cause: 'w' has values that are infinite",
        design="calibrated replicates",
    ),
]
OF_ARGUMENTS = [
    Gap(
        "an empty path is neither named nor shown",
        "Design.write_weights:path *.write_*:path read_design:path",
        ["''"],
        "does not give the cause: (: expected a name|. has no metadata)",
    ),
    Gap(
        "a catalog that is no path is not named",
        "read:catalog scan:catalog",
        ["1.5", ...],
        "does not give the cause: Expected the path of a file",
    ),
    Gap(
        "a population that is no table is called the data",
        "SamplingPlan.draw:population simulate:population",
        ["1.5", ...],
        "does not give the cause: The data must be",
    ),
    Gap(
        "a NUL in a column's name makes polars panic",
        "SamplingPlan:prefix",
        ["NUL"],
        "does not give the cause: C Data interface error",
    ),
]


@contextmanager
def excusing(gaps, place, case):
    """Let a failure pass if it is that of a known gap."""
    try:
        yield
    except FAILURES as failure:
        if not any(gap.covers(place, case) and re.search(gap.symptom, str(failure)) for gap in gaps):
            raise
