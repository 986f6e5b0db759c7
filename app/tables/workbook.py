"""From an xlsx workbook to rows of cells."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, time

from app.errors import RefusedError, TooLargeError, UnreadableError
from app.tables.cells import is_number
from app.tables.delimited import PADDING
from app.tables.draft import Draft
from app.tables.limits import BYTES_PER_CELL
from app.tables.options import ReadOptions

_FILLED = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Z]{1,3})(\d{1,9})["\'][^>]*(?<!/)>')
_SHARED = re.compile(rb't=["\']s["\'][^>]*>\s*<(?:\w+:)?v>(\d{1,9})<')
_SPARSEST = 50
"""A large sheet with a smaller share than one in this many of its cells filled has a stray one."""


def split_workbook(data: bytes, options: ReadOptions) -> Draft:
    from python_calamine import CalamineWorkbook

    try:
        _check_size(zipfile.ZipFile(io.BytesIO(data)), options)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [name for name in book.sheet_names if options.sheet in (None, name)]
        sheets = [book.get_sheet_by_name(name) for name in names]
    except RefusedError:
        raise
    except Exception as error:
        raise UnreadableError(f"this is not a readable xlsx workbook: {error}") from None
    numeric = [
        s for s in sheets if any(is_number(_text(c)) for r in s.to_python(nrows=50) for c in r)
    ]
    if len(found := numeric or [sheet for sheet in sheets if sheet.height]) != 1:
        raise UnreadableError(
            "choose the sheet with the samples with --sheet (sheet= over HTTP): "
            f"{', '.join(book.sheet_names)}"
        )
    draft = Draft(options, [], [], "workbook")
    for line, row in enumerate(found[0].iter_rows(), start=1):
        options.checkpoint()
        draft.add_row(list(map(_text, row)), line)
    return draft


def _check_size(archive: zipfile.ZipFile, options: ReadOptions) -> None:
    """A sheet is unpacked into a whole rectangle, where each cell has its own copy of its text."""
    size, area = sum(part.file_size for part in archive.infolist()), 0
    options.reserve(size // BYTES_PER_CELL)
    strings = [name for name in archive.namelist() if name.lower().endswith("sharedstrings.xml")]
    lengths = [
        len(text)
        for name in strings
        for text in re.split(rb"<(?:\w+:)?si\b", archive.read(name))[1:]
    ]
    for name in archive.namelist():
        width, height, filled = b"", 0, 0
        for xml in _pieces(archive, name, options):
            places = _FILLED.findall(xml)
            width = max({width, *(letters for letters, _ in places)}, key=lambda w: (len(w), w))
            height, filled = max([height, *(int(row) for _, row in places)]), filled + len(places)
            size += sum(lengths[int(k)] for k in _SHARED.findall(xml))
            options.reserve(size // BYTES_PER_CELL)
        cells = height * sum(26**k * (letter - 64) for k, letter in enumerate(reversed(width)))
        if cells > max(10**6, _SPARSEST * filled):
            raise TooLargeError(
                f"a sheet reaches {width.decode()}{height}, but only {filled:,} of its cells are "
                "filled; delete the stray ones far below or to the right of the table"
            )
        options.reserve(area := area + cells)


def _pieces(archive: zipfile.ZipFile, name: str, options: ReadOptions) -> Iterator[bytes]:
    """Each ends where a row does, if it can."""
    with archive.open(name) as part:
        rest = b""
        while piece := part.read(2**20):
            options.checkpoint()
            whole, end, rest = (rest[-(2**20) :] + piece).rpartition(b"row>")
            yield whole + end


def _text(cell: object) -> str:
    if isinstance(cell, float):  # never ambiguous, unlike 1.234
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else f"{cell:.17e}"
    return cell.isoformat() if isinstance(cell, date | time) else str(cell).strip(PADDING)
