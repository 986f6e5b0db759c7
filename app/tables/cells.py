"""What a single cell holds: a number in some spelling, a date, a gap or text."""

import re
import unicodedata

from onda_core.layout.dates import looks_like_a_date

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "-", "--", "—", "–", ".", "?"}
SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|median|min|max):?")
_DASHES = str.maketrans(dict.fromkeys("−–—‐‑‒", "-") | {"’": "'"})
_DECORATED = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])? ?(?:[$€£¥₹]|USD|EUR|GBP|CHF)? ?(?P<inner>[-+(])?"
    r"(?P<digits>[0-9.,][0-9.,' ]*?)(?P<exponent>[eE][-+]?[0-9]{1,4})?"
    r" ?(?P<percent>%)? ?(?:[$€£¥₹]|USD|EUR|GBP|CHF)?(?P<close>[-)])?"
)
_SPELLINGS = {
    decimal: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{group}' ])(?:\d{{2,3}}\1)*\d{{3}})(?:[{decimal}]\d*)?"
    )
    for decimal, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_date(cell: str) -> bool:
    return looks_like_a_date(cell) and not is_number(cell)


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def to_number(cell: str, decimal: str) -> float | None:
    """The value under the given decimal mark, or None if the cell is no number that way."""
    if len(cell) > 400:
        return None
    if not cell.isascii():
        if any(unicodedata.category(character) == "No" for character in cell):  # such as ² or ½
            return None
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    parts = _DECORATED.fullmatch(cell.removeprefix("'").removeprefix("=").strip('"'))
    if parts is None or not _SPELLINGS[decimal].fullmatch(parts["digits"]):
        return None
    signs = "".join(parts[name] or "" for name in ("open", "sign", "inner", "close"))
    digits = re.sub(rf"[^\d{decimal}]", "", parts["digits"]).replace(",", ".")
    if signs not in ("", "+", "-", "()") or digits == ".":
        return None
    # Moving the point, unlike dividing by 100, gives exactly what the fraction would have.
    value = float(f"{digits}e{int((parts['exponent'] or 'e0')[1:]) - 2 * bool(parts['percent'])}")
    return -value if signs in ("-", "()") else value
