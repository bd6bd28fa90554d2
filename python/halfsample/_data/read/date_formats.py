"""The dates and times of Stata, SPSS and SAS, which are numbers that only their display format tells from others.

pyreadstat knows few of these formats, takes SAS's DTDATE for days, and drops whole days from a length of time. So it is
asked for the numbers, and they are converted here.
"""

import re
from datetime import date
from typing import Literal, NamedTuple

import polars as pl

_SECOND = 1_000_000
_MILLISECOND = 1000
_DAY = 86_400 * _SECOND
_POLARS_ORIGIN = date(1970, 1, 1)
_STATA_AND_SAS_ORIGIN = date(1960, 1, 1)
_SPSS_ORIGIN = date(1582, 10, 14)

# A leap second came just before the first of January, or of July, of these years. Stata's %tC counts them.
_LEAPS_BEFORE_JANUARY = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
_LEAPS_BEFORE_JULY = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)

# "clock" is a time of day. "elapsed" is one too, unless it is negative or reaches 24 hours.
_Kind = Literal["date", "datetime", "clock", "elapsed"]


class TimeScale(NamedTuple):
    """What the numbers in a column of dates or times count."""

    kind: _Kind
    # The microseconds in one unit.
    unit: int
    origin: date
    counts_leap_seconds: bool = False


# Patterns for the names of formats. Those that show one part alone, such as YEAR or WEEKDAY, are left as numbers.
_SAS_LANGUAGE = "(EUR|AFR|CAT|CRO|CSY|DAN|DES|DEU|ENG|ESP|FIN|FRA|FRS|HUN|ITA|MAC|NLD|NOR|POL|PTG|RUS|SLO|SVE)"
_SAS_FORMATS: dict[_Kind, str] = {
    "date": (
        "DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ|YYQR)[BCDNPS]?|MONYY|YYMON|WEEKDAT[EX]|WORDDAT[EX]|WEEK[UVW]"
        "|YYWEEK[UVW]|JULIAN|MINGUO|NENGO|HDATE|HEBDATE|(B|E|IS)8601DA|NLDATE(L|M|S|W|Y[MQW][LMS]?)?"
        f"|{_SAS_LANGUAGE}DF(DD|DE|MY|WDX|WKX)"
    ),
    "datetime": (
        "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|(B|E|IS)8601(D[NTXZ]|LX)"
        f"|NLDATM(AP|DT|L|M|S|W|WZ|Z|Y[MQW][LMS]?)?|{_SAS_LANGUAGE}DFDT"
    ),
    "clock": "TOD|TIMEAMPM|(B|E|IS)8601(T[MXZ]|LZ)|NLTIME|NLTIMAP",
    "elapsed": "TIME|HHMM",
}
_SPSS_FORMATS: dict[_Kind, str] = {
    "date": "[AEJS]?DATE|MOYR|QYR|WKYR",
    "datetime": "DATETIME|YMDHMS",
    "elapsed": "D?TIME",
}
# A Stata format that shows hours and minutes, and no part of the date.
_STATA_CLOCK = "[Hh]{2}:MM(:SS)?"


def sas_format_name(display_format: str) -> str:
    """A format's name without its width and decimals. A name in SAS or SPSS never ends in a digit.

    >>> sas_format_name("e8601dt19.3"), sas_format_name("$SEX.")
    ('E8601DT', '$SEX')
    """
    return display_format.upper().rstrip("0123456789.")


def sas_time_scale(display_format: str) -> TimeScale | None:
    kind = _kind_of_format(display_format, _SAS_FORMATS)
    return kind and TimeScale(kind, _DAY if kind == "date" else _SECOND, _STATA_AND_SAS_ORIGIN)


def spss_time_scale(display_format: str) -> TimeScale | None:
    kind = _kind_of_format(display_format, _SPSS_FORMATS)
    return kind and TimeScale(kind, _SECOND, _SPSS_ORIGIN)


def _kind_of_format(display_format: str, patterns: dict[_Kind, str]) -> _Kind | None:
    name = sas_format_name(display_format)
    return next((kind for kind, pattern in patterns.items() if re.fullmatch(pattern, name)), None)


def stata_time_scale(display_format: str) -> TimeScale | None:
    """The scale of %td and %tc, however they are displayed. Counts of periods, such as %tm, are left as numbers."""
    if re.match("%-?t?d", display_format):
        return TimeScale("date", _DAY, _STATA_AND_SAS_ORIGIN)
    match = re.fullmatch("%-?t(?P<letter>[cC])(?P<display>.*)", display_format)
    if match is None:
        return None
    kind: _Kind = "clock" if re.fullmatch(_STATA_CLOCK, match["display"]) else "datetime"
    return TimeScale(kind, _MILLISECOND, _STATA_AND_SAS_ORIGIN, counts_leap_seconds=match["letter"] == "C")


def outside_calendar(numbers: pl.Series, scale: TimeScale) -> pl.Series:
    """The numbers that would lie outside the years 1 to 9999, and so cannot be what their format says."""
    days = numbers * (scale.unit / _DAY)
    first_day = (date.min - scale.origin).days
    last_day = (date.max - scale.origin).days
    return numbers.filter((days < first_day) | (days >= last_day + 1))


def as_dates_or_times(numbers: pl.Series, scale: TimeScale) -> pl.Series:
    # The whole units are converted apart from the fraction, as a float cannot count microseconds over centuries.
    whole_units = numbers.floor()
    fraction = ((numbers - whole_units) * scale.unit).round()
    microseconds = whole_units.cast(pl.Int64) * scale.unit + fraction.cast(pl.Int64)
    if scale.counts_leap_seconds:
        microseconds = _without_leap_seconds(microseconds, scale.origin)

    if scale.kind == "elapsed" and not microseconds.is_between(0, _DAY, closed="left").all():
        return microseconds.cast(pl.Duration("us"))
    moments = (microseconds + (scale.origin - _POLARS_ORIGIN).days * _DAY).cast(pl.Datetime("us"))
    if scale.kind == "datetime":
        return moments
    return moments.dt.date() if scale.kind == "date" else moments.dt.time()


def _without_leap_seconds(microseconds: pl.Series, origin: date) -> pl.Series:
    days_after_leaps = [date(year, 1, 1) for year in _LEAPS_BEFORE_JANUARY]
    days_after_leaps += [date(year, 7, 1) for year in _LEAPS_BEFORE_JULY]
    for day in sorted(days_after_leaps):
        is_later = microseconds >= (day - origin).days * _DAY
        microseconds = microseconds - is_later.cast(pl.Int64) * _SECOND
    return microseconds
