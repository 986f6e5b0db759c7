"""From delimited text to rows of cells."""

import csv
import io
import re
from contextlib import suppress

from app.errors import UnreadableError
from app.tables.cells import is_number
from app.tables.draft import Draft
from app.tables.options import ReadOptions
from onda_core.layout.beside import columns_beside
from onda_core.names import fold

_QUOTED = re.compile(r'"[^"]*"')
# Before Python 3.11.5, a possessive repeat goes wrong with another repeat inside it.
_EXPORT = re.compile(r'("(?:[^"]|""|",")*+"\n)(?:[-+\d:.TZ]*,)??(?:-?\d+[.e][-+e\d]+[,\n])+')
"""The start of a stream's own export: a header with every name in quotes, and then a row of an
optional time and numbers that each have a point or an exponent."""
FILLERS = {";": ",", ",": ";"}
"""The stray mark that is taken off the ends of lines, by the file's delimiter.

A file that has been through two locales ends its lines with the other one's delimiter.
"""
PADDING = " \t\xa0\u200b\u202f\u3000"


def with_plain_line_ends(data: bytes) -> bytes:
    """Return UTF-8 with every kind of line end written as a line feed."""
    others = [b"\r\n", b"\r"] * (b"\r" in data)
    others += [] if data.isascii() else ["\x85".encode(), "\u2028".encode()]
    for line_end in others:
        data = data.replace(line_end, b"\n")
    return data


def split_text(text: str, options: ReadOptions) -> Draft:
    """Split text with plain line ends into rows of cells."""
    # An export's names and cells mean just what they say, so no later step guesses at them.
    is_verbatim = _is_an_export(text, options)
    if declared := re.match(r'"?sep=(.)"?[ ,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = "," if is_verbatim else _find_delimiter(text, options)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    filler = FILLERS.get(delimiter)
    if filler and f"{filler}\n" in f"{text}\n":
        text = "\n".join(line.rstrip(filler) for line in text.split("\n"))
    # This refuses a text with too many cells before any of them is made.
    options.reserve(text.count(delimiter or "\0") + text.count("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\0", skipinitialspace=True)
    draft = Draft(options, [], [], delimiter, is_verbatim=is_verbatim)
    is_padded = any(mark in text for mark in PADDING if mark != delimiter)
    try:
        for row in reader:
            draft.add_row(
                [cell.strip(PADDING) for cell in row] if is_padded else row, reader.line_num
            )
            options.checkpoint()  # where a request that has been abandoned stops
    except (csv.Error, ValueError) as error:
        raise UnreadableError(f"row {reader.line_num}: {error}") from None
    return draft


def _is_an_export(text: str, options: ReadOptions) -> bool:
    """Tell whether the text begins as a stream's own export does."""
    exported = _EXPORT.match(text) if options.header is not False else None
    if exported is None or exported[0].endswith("\n"):
        return exported is not None
    # Flags and words may follow the numbers, under the names that an export gives them.
    with suppress(csv.Error):
        header = next(csv.reader(io.StringIO(exported[1])))
        return bool(columns_beside(header, options.features)) or has_an_item_called_time(header)
    return False


def has_an_item_called_time(header: list[str]) -> bool:
    """Tell whether an export's column of times is followed by an item of the same name."""
    return header[:1] == ["time"] and "time" in map(fold, header[1:])


def _find_delimiter(text: str, options: ReadOptions) -> str:
    """Return the delimiter that most lines have, or the empty string for a single column."""
    lines = [line for line in text[:200_000].split("\n")[:200] if line.strip() and line[0] != "#"]
    # Semicolons that only ever end a line separate nothing.
    bare = [
        _QUOTED.sub("q", line.rstrip(";") if line.endswith(";;") and "," in line else line)
        for line in lines
    ]
    # Only the later half votes, since a file may begin with a title or remarks.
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
    """Tell whether the commas in lines like 1,5 are decimal or thousands marks."""
    words = [line for line in lines if not is_number(line.strip())]
    has_one_name = bool(words) and words[0] == lines[0] and not any("," in line for line in words)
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
