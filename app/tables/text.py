"""From bytes to a grid of cells."""

import codecs
import csv
import io
import re
from datetime import date, time

from app.errors import UnreadableError
from app.tables.cells import is_number
from app.tables.draft import Draft
from app.tables.table import ReadOptions

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_QUOTED = re.compile(r'"[^"]*"')


_EXPORT = re.compile(
    r'(?:"(?:[^"]|"")*+",)*+"(?:[^"]|"")*+"\n(?:[-\d:.TZ]*,)??(?:-?\d+[.e][-+e\d]+[,\n])+'
)
"""A header with every name in quotes, over doubles."""
_PADDING = " \t\xa0\u200b\u202f\u3000"


def decode(data: bytes, declared: str | None) -> str:
    """A byte-order mark outranks a declared encoding, which outranks a guess."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), declared)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    # Numbers read the same in every code page, so this guess can only misspell a name.
    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(candidate).replace("\ufeff", "").rstrip("\0\x1a")
        except (LookupError, ValueError):
            continue
        if "\0" not in text:
            return text
    raise UnreadableError(f"the data is not {encoding or 'UTF-8 or Windows-1252'} text")


def split_text(text: str, options: ReadOptions) -> Draft:
    text = re.sub("\r\n?|[\x85\u2028]", "\n", text) if "\r" in text or not text.isascii() else text
    exported = _EXPORT.match(text) if options.header is not False else None
    is_verbatim = exported is not None and exported[0].endswith("\n")
    if declared := re.match(r'"?sep=(.)"?[ ,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = "," if is_verbatim else _find_delimiter(text, options)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    # A file that has been through two locales ends its lines with the other one's delimiter.
    if (filler := {";": ",", ",": ";"}.get(delimiter)) and f"{filler}\n" in f"{text}\n":
        text = "\n".join(line.rstrip(filler) for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\0", skipinitialspace=True)
    draft = Draft(options, [], [], delimiter, is_verbatim=is_verbatim)
    is_padded = any(mark in text for mark in _PADDING if mark != delimiter)
    try:
        for row in reader:
            _keep(
                draft, [cell.strip(_PADDING) for cell in row] if is_padded else row, reader.line_num
            )
            options.checkpoint()
    except (csv.Error, ValueError) as error:
        raise UnreadableError(f"row {reader.line_num}: {error}") from None
    return draft


def split_workbook(data: bytes, options: ReadOptions) -> Draft:
    if not options.spreadsheets:
        raise UnreadableError("this looks like a workbook; save it as CSV, or use `onda send`")
    from openpyxl import load_workbook  # slow to import, and rarely needed

    try:
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {
            s.title: list(s.values) for s in book.worksheets if options.sheet in (None, s.title)
        }
    except Exception as error:
        raise UnreadableError(f"this is not a readable xlsx workbook: {error}") from None
    numeric = [
        t for t, rows in sheets.items() if any(is_number(_text(c)) for r in rows[:50] for c in r)
    ]
    if len(numeric) != 1:
        raise UnreadableError(
            f"choose the sheet with the samples with --sheet: {', '.join(book.sheetnames)}"
        )
    draft, rows = Draft(options, [], [], "workbook"), sheets[numeric[0]]
    width = max(map(len, rows))
    for line, row in enumerate(rows, start=1):
        _keep(draft, [*map(_text, row), *[""] * (width - len(row))], line)
    return draft


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.17e}"  # never ambiguous, unlike 1.234
    return (
        ""
        if cell is None
        else cell.isoformat()
        if isinstance(cell, date | time)
        else str(cell).strip(_PADDING)
    )


def _keep(draft: Draft, cells: list[str], line: int) -> None:
    if any(cells):
        draft.rows.append(cells)
        draft.lines.append(line)


def _find_delimiter(text: str, options: ReadOptions) -> str:
    """The empty string means a single column."""
    lines = [line for line in text[:200_000].split("\n")[:200] if line.strip() and line[0] != "#"]
    # Semicolons that only ever end a line separate nothing.
    bare = [
        _QUOTED.sub("q", line.rstrip(";") if line.endswith(";;") and "," in line else line)
        for line in lines
    ]
    data = [line for line in bare if re.search(r"\d", line)][-max(1, len(bare) // 2) :] or bare
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in data) > len(data):
            return delimiter
    if all(is_number(line.strip()) for line in data) and _is_one_column(bare, data, options):
        return ""
    if any("," in line for line in data) or options.width == 1:
        return ","
    return " " if data and all(len(line.split()) > 1 for line in data) else ","


def _is_one_column(lines: list[str], numbers: list[str], options: ReadOptions) -> bool:
    """Whether the commas in lines like 1,5 are decimal or thousands marks."""
    words = [line for line in lines if not is_number(line.strip())]
    has_one_name = bool(words) and words[0] is lines[0] and not any("," in line for line in words)
    commas = {line.count(",") for line in numbers}
    settled = bool(options.decimal) or len(commas) > 1
    if options.width is not None:
        return options.width == 1 and (has_one_name or settled)
    if has_one_name and any(commas) and not settled:
        raise UnreadableError(
            f"{numbers[0]!r} could be one number or two columns; name each column in the header, "
            "or give the decimal mark (--decimal, or decimal= over HTTP)"
        )
    return has_one_name and any(commas)
