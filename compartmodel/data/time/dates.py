"""A column of labels to moments: the order of day and month, the numbering of weeks, missing years."""

import calendar
import datetime
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from compartmodel.core.clock import SECONDS_PER_DAY
from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError
from compartmodel.data.table import Floats, Integers, factorize
from compartmodel.data.time.date_labels import MOST_DAYS, MOST_MONTHS, MOST_WEEKS, Stamp, full_year
from compartmodel.data.vocabulary import WEEK_WORDS, header_meaning, header_words

EPOCH = datetime.date(1970, 1, 1)
WEEK_NAMES = {"iso": "ISO weeks, which end on Sunday", "mmwr": "MMWR weeks, which end on Saturday"}
# A step back by this share of a year, from one row to the next, is the turn of the year.
TURN_OF_YEAR = 0.75


@dataclass(frozen=True)
class Conventions:
    """What the options say, and later also what a column has shown."""

    dayfirst: bool | None = None
    weeks: str | None = None
    year: int | None = None


@dataclass(frozen=True)
class Labels:
    """The distinct labels of a time column."""

    source: str  # the file
    header: str
    stamps: Sequence[Stamp | None]
    codes: Integers  # the label of each row
    describe: Callable[[int], str]  # a label's first place and its text

    def of_kind(self, kind: str) -> dict[int, Stamp]:
        return {code: stamp for code, stamp in enumerate(self.stamps) if stamp and stamp.kind == kind}

    def updated(self, changes: dict[int, Stamp]) -> "Labels":
        return replace(self, stamps=[changes.get(code, stamp) for code, stamp in enumerate(self.stamps)])


def read_dates(labels: Labels, given: Conventions, series: Integers) -> tuple[Floats, Conventions]:
    """Seconds since 1970 for each row, NaN where there is no date, and the conventions that were used."""
    labels = _settle_named(_settle_periods(labels, given), given)
    labels, dayfirst = _settle_order(labels, given.dayfirst)
    labels = _settle_years(labels, given.year, series)
    weeks = _numbering(labels, given.weeks)
    if labels.of_kind("month"):
        note(f"{labels.source}: each month in '{labels.header}' stands for its last day.")
    moments = np.array([moment(stamp, weeks) for stamp in labels.stamps], dtype=float)
    return moments[labels.codes], Conventions(dayfirst, weeks, given.year)


def moment(stamp: Stamp | None, weeks: str | None) -> float:
    """A week or a month stands for its last day. NaN if the calendar has no such day."""
    if stamp is None or stamp.year is None:
        return math.nan
    try:
        if stamp.kind == "week":
            date = week_end(stamp.year, stamp.first, weeks or "iso")
        elif stamp.kind == "month":
            date = datetime.date(stamp.year, stamp.first, calendar.monthrange(stamp.year, stamp.first)[1])
        else:
            date = datetime.date(stamp.year, stamp.first, stamp.second)
    except ValueError:
        return math.nan
    return seconds_of(date) + stamp.seconds


def seconds_of(date: datetime.date) -> float:
    return float((date.toordinal() - EPOCH.toordinal()) * SECONDS_PER_DAY)


def week_end(year: int, week: int, numbering: str) -> datetime.date:
    """In both numberings week 1 holds 4 January. ISO weeks end on Sunday and MMWR weeks on Saturday."""
    last_weekday = calendar.SUNDAY if numbering == "iso" else calendar.SATURDAY
    fourth = datetime.date(year, 1, 4)
    end = fourth + datetime.timedelta(days=(last_weekday - fourth.weekday()) % 7, weeks=week - 1)
    if (end - datetime.timedelta(days=3)).year != year:
        raise ValueError(f"{year} has no week {week}")
    return end


def _settle_periods(labels: Labels, given: Conventions) -> Labels:
    periods = labels.of_kind("period")
    meaning = header_meaning(labels.header)
    weekly = meaning != "month" and (
        meaning == "week"
        or given.weeks is not None
        or sum(stamp.first > MOST_MONTHS for stamp in periods.values()) > 1
    )
    return labels.updated(
        {code: replace(stamp, kind="week" if weekly else "month") for code, stamp in periods.items()}
    )


def _settle_named(labels: Labels, given: Conventions) -> Labels:
    """Mar-20 is a month of 2020 when the column runs month by month, and else a day without a year."""
    named = labels.of_kind("named")
    months = sorted({stamp.second * MOST_MONTHS + stamp.first for stamp in named.values()})
    unbroken = len(months) > 1 and months[-1] - months[0] == len(months) - 1
    if given.year is None and unbroken:
        return labels.updated(
            {code: Stamp("month", full_year(stamp.second), stamp.first) for code, stamp in named.items()}
        )
    return labels.updated({code: replace(stamp, kind="date") for code, stamp in named.items()})


def _settle_order(labels: Labels, dayfirst: bool | None) -> tuple[Labels, bool | None]:
    either = labels.of_kind("either")
    if dayfirst is None and (open_codes := [code for code, s in either.items() if s.first != s.second]):
        _refuse_year_first(labels, either)
        day_first = sum(stamp.first > MOST_MONTHS for stamp in either.values())
        month_first = sum(stamp.second > MOST_MONTHS for stamp in either.values())
        if not day_first and not month_first:
            raise DataError(
                f"{labels.describe(open_codes[0])} could have the day or the month first, and no date in "
                "the column settles it. Give --dayfirst or --monthfirst."
            )
        dayfirst = day_first >= month_first
        note(f"{labels.source}: dates are read with the {'day' if dayfirst else 'month'} first.")
    dates = {
        code: replace(s, kind="date", first=s.second, second=s.first) if dayfirst else replace(s, kind="date")
        for code, s in either.items()
    }
    return labels.updated(dates), dayfirst


def _refuse_year_first(labels: Labels, either: dict[int, Stamp]) -> None:
    """20-03-15 and 20-03-16 are more likely two days of 2020 than two 20ths of March."""
    stamps = list(either.values())
    if all(stamp.short_year and stamp.second <= MOST_MONTHS for stamp in stamps):
        firsts, lasts = {stamp.first for stamp in stamps}, {(stamp.year or 0) % 100 for stamp in stamps}
        if len(lasts) > len(firsts) and max(lasts) <= MOST_DAYS:
            raise DataError(
                f"{labels.describe(next(iter(either)))} could begin or end with its year. Write years with "
                "four digits, or give --dayfirst or --monthfirst if the year is last."
            )


def _settle_years(labels: Labels, year: int | None, series: Integers) -> Labels:
    yearless = {code: stamp for code, stamp in enumerate(labels.stamps) if stamp and stamp.year is None}
    # Among dates with years, a label without one is a bad cell or a heading.
    if 2 * len(yearless) <= sum(stamp is not None for stamp in labels.stamps):
        return labels
    if year is None:
        raise DataError(
            f"{labels.describe(next(iter(yearless)))} has no year. Give the first row's with --year YYYY, "
            "or name a column of years with --time YEARCOL,WEEKCOL."
        )
    shares = np.full(len(labels.stamps), np.nan)
    shares[list(yearless)] = [_share_of_year(stamp) for stamp in yearless.values()]
    turns = _turns_of_year(labels, shares[labels.codes], series)
    if turns.any():
        note(f"{labels.source}: the rows begin in {year} and cross into another year.")
    count = len(labels.stamps)
    codes, pairs = factorize(turns * count + labels.codes)
    stamps = [
        replace(yearless[code], year=year + turn) if code in yearless else labels.stamps[code]
        for turn, code in (divmod(pair, count) for pair in pairs.tolist())
    ]
    return Labels(
        labels.source, labels.header, stamps, codes, lambda code: labels.describe(pairs[code] % count)
    )


def _share_of_year(stamp: Stamp) -> float:
    if stamp.kind == "week":
        return stamp.first / MOST_WEEKS
    return (stamp.first - 1 + stamp.second / (MOST_DAYS + 1)) / MOST_MONTHS


def _turns_of_year(labels: Labels, shares: Floats, series: Integers) -> Integers:
    """How many years each row lies after the first, going by the order of its series' rows."""
    rows = np.flatnonzero(~np.isnan(shares))
    rows = rows[np.argsort(series[rows], kind="stable")]
    begins = np.append(True, series[rows][1:] != series[rows][:-1])
    steps = np.where(begins, 0, np.diff(shares[rows], prepend=0))
    crossings = (steps < -TURN_OF_YEAR).astype(np.int64) - (steps > TURN_OF_YEAR)
    turns = np.zeros(len(shares), dtype=np.int64)
    if crossings.any():
        onward = steps + crossings
        in_order = (onward >= 0).all() or (onward <= 0).all()
        if not in_order or np.ptp(shares[rows][begins]) > 1 - TURN_OF_YEAR:
            raise DataError(
                f"{labels.describe(labels.codes[rows[np.abs(crossings).argmax()]])} has no year, "
                "and the order of the rows does not show it. "
                "Sort the rows, tell series apart with --by, or add the years."
            )
        passed = np.cumsum(crossings)
        turns[rows] = passed - passed[begins][np.cumsum(begins) - 1]
    return turns


def _numbering(labels: Labels, given: str | None) -> str | None:
    weeks = labels.of_kind("week")
    if given is not None or not weeks:
        return given
    # Only some years have a week 53, and they differ between the numberings.
    possible = {
        numbering
        for numbering in WEEK_NAMES
        if not any(math.isnan(moment(s, numbering)) for s in weeks.values() if s.first == MOST_WEEKS)
    }
    in_header = {WEEK_WORDS.get(word) for word in header_words(labels.header)}
    for hints in (possible, in_header, {stamp.numbering for stamp in weeks.values()}):
        if len(found := [numbering for numbering in WEEK_NAMES if numbering in hints]) == 1:
            note(f"{labels.source}: read as {WEEK_NAMES[found[0]]}; --weeks changes that.")
            return found[0]
    raise DataError(
        f"{labels.describe(next(iter(weeks)))} is a week, but weeks are numbered in two ways. "
        "Give --weeks iso (Monday to Sunday, as in Europe) "
        "or --weeks mmwr (Sunday to Saturday, as in the Americas)."
    )
