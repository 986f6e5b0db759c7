"""Recognising a date in one cell. ``times`` reads whole columns, with the same months."""

import re

_MONTH_NAMES = (
    "january januar jänner janvier enero janeiro gennaio januari",
    "february februar février fevrier febrero fevereiro febbraio februari",
    "march märz maerz mrz mars marzo março maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août aout agosto augustus augusti",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dezembro dicembre desember",
)
"""Each month in English, German, French, Spanish, Portuguese, Italian, Dutch and Scandinavian."""


def _months_by_spelling() -> dict[str, str]:
    """Map each name, and each start of three letters or more, to the month's English name."""
    months: dict[str, str] = {}
    for names in map(str.split, _MONTH_NAMES):
        for name in names:
            months |= {name[:length]: names[0] for length in range(3, len(name) + 1)}
    del months["jui"]  # juin or juillet
    return months


_MONTHS = _months_by_spelling()
_WORD = re.compile(r"[^\W\d_]{3,}")
_MONTH = rf"(?i:{'|'.join(_MONTHS)})\.?"
_NO_COMMON_WORD = "(?!(?i:out|gen|mag)[- ])"
_FORMS = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",  # 2025-03-04
    r"\d\d?[-/.]\d\d?[-/.](?:\d\d|\d{4})",  # 4.3.25
    r"\d{4}[-/]\d\d",  # 2025-03
    r"\d\d?/\d{4}",  # 3/2025
    rf"\d\d?\.?[- ]{_MONTH}[- ,]+\d{{2,4}}",  # 4 März 2025
    rf"{_MONTH}[- ]\d\d?,? \d{{4}}",  # March 4, 2025
    rf"{_NO_COMMON_WORD}{_MONTH}[- ]\d{{2,4}}",  # Mar-25
    r"\d{4}-?[QWM]\d\d?",  # 2025-W10
    r"\d{4}年\d\d?月\d\d?日",
    r"\d\d?:\d\d.*",  # a time of day alone
)
_DATE = re.compile(rf"(?:{'|'.join(_FORMS)})(?:[T ,].*)?")

WHOLE_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")
"""A day with its year in figures, which is plain enough to be looked for among other words."""


def looks_like_a_date(cell: str) -> bool:
    """Tell whether the cell has the form of a date or a time. The day need not exist."""
    return len(cell) < 60 and _DATE.fullmatch(cell) is not None


def with_english_months(text: str) -> str:
    """Return the text with each month's name or abbreviation as its full name in English."""
    return _WORD.sub(lambda word: _MONTHS.get(word[0].lower(), word[0]), text)
