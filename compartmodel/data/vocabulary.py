"""The words that data files use, in the form that `table.folded` gives them."""

import re

from compartmodel.data.table import folded

LEVEL_HEADERS = re.compile(
    r"(level|name|label|code|id|age|band|group|region|state|county|city|district|province|patch|place|strain"
    r"|sex|stratum|strata|edad|grupo|nombre|idade|nome)s?"
)


def _words(text: str) -> frozenset[str]:
    return frozenset(word.strip() for word in text.split(","))


MISSING = _words(
    "na, n/a, n.a., n.a, #n/a, #na, <na>, nan, nat, null, none, nil, missing, unknown, no data, \\n, nr, x,"
    "nd, n/d, n.d., #n/d, sd, s/d, s.d., s/i, sin dato, sin datos, sem dados, k.a., #nv,"
    "-, --, ---, –, —, −, ., .., ..., :, ?, *, **, ***,"
)
TOTAL = re.compile(
    r"((grand|gran|sub)[ -]?)?(totals?|totale?s?|totais|totaal|sum|suma|soma|summe|gesamt|insgesamt)"
    r"( (general|geral|nacional))?[ :*]*"
)
SUMMARY = re.compile(r"\b((sub)?tota\w+|sum|suma|soma|summe|gesamt|insgesamt|mean|average|promedio|media)\b")
POPULATION = re.compile(r"\bpop(ula\w+|\d*)\b|\bpob(lacion)?\b|einwohner|bevolkerung|habitant")
PROSE = re.compile(
    r"^[*#†(\[]|:|\.$|(\S+\s+){4}|^(notes?|notas?|source|fuente|fonte|quelle)\b", re.IGNORECASE
)

COUNTED_DAY = re.compile(r"(?:day|dia|d|t) ?(\d+)")
DATE_HEADERS = _words("date, dates, fecha, data, datum, datetime, timestamp")
TIME_HEADERS = _words("time, t, times, tiempo, tempo, zeit")
UNIT_HEADERS = {
    "day": _words("day, days, dia, dias, tag, jour"),
    "week": _words("week, weeks, wk, semana, semanas, woche, kw, meldewoche, semaine, epiweek, yearweek"),
    "month": _words("month, months, mes, meses, monat, mois"),
    "year": _words("year, years, yr, ano, anos, anio, jahr, meldejahr, annee, epiyear"),
}
# Words that may stand beside a unit in the header of a time column: "MMWR week", "time (days)".
QUALIFIERS = _words(
    "iso, mmwr, epi, epidemiological, epidemiologica, epidemiologico, calendar,"
    "number, no, nr, num, de, of, in, report, reporting"
)

MONTH_NAMES = (
    "january enero janeiro januar janvier",
    "february febrero fevereiro februar fevrier",
    "march marzo marco marz mars",
    "april abril avril",
    "may mayo maio mai",
    "june junio junho juni juin",
    "july julio julho juli",
    "august agosto aout",
    "september septiembre setiembre setembro septembre sept",
    "october octubre outubro oktober octobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro dezember decembre",
)
MONTHS = {
    spelling: number
    for number, names in enumerate(MONTH_NAMES, start=1)
    for name in names.split()
    for spelling in (name, name[:3])
}
WEEKDAY_NAMES = _words(
    "monday, tuesday, wednesday, thursday, friday, saturday, sunday, tues, thur, thurs,"
    "lunes, martes, miercoles, jueves, viernes, sabado, domingo, segunda, terca, quarta, quinta, sexta, feira"
)
# R writes an X before a header that begins with a digit.
DATE_FILLERS = (
    WEEKDAY_NAMES
    | {name[:3] for name in WEEKDAY_NAMES} - set(MONTHS)
    | _words("de, del, of, the, st, nd, rd, th, o, x, 年, 月, 日")
)
# The numbering that each word before a week's number implies, if any.
WEEK_WORDS: dict[str, str | None] = {
    **dict.fromkeys(_words("week, wk, semana, sem, s")),
    **dict.fromkeys(_words("w, kw, iso, isoweek, woche, meldewoche"), "iso"),
    **dict.fromkeys(_words("mmwr, epi, epiweek, ew, se, epidemiologica, epidemiological"), "mmwr"),
}


def header_words(header: str) -> list[str]:
    return re.findall(r"[^\W\d]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)))


def header_meaning(header: str) -> str | None:
    """'date', 'time' or a unit of time, if the header says that and nothing else."""
    words = set(header_words(header)) - QUALIFIERS
    if any(character.isdigit() for character in header):
        return None
    if words and words <= DATE_HEADERS:
        return "date"
    if words and words <= TIME_HEADERS:
        return "time"
    words -= TIME_HEADERS
    if words & UNIT_HEADERS["year"] and words - UNIT_HEADERS["year"]:
        words -= UNIT_HEADERS["year"]  # year_week, year_month
    return next((unit for unit, names in UNIT_HEADERS.items() if words and words <= names), None)


def is_missing(text: str) -> bool:
    return folded(text) in MISSING


def is_total(text: str) -> bool:
    return TOTAL.fullmatch(folded(text)) is not None


def is_population(header: str) -> bool:
    return POPULATION.search(folded(header)) is not None


def is_level_header(text: str) -> bool:
    words = header_words(text)
    return bool(words) and all(map(LEVEL_HEADERS.fullmatch, words)) and not any(map(str.isdigit, text))
