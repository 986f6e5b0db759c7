"""From an xlsx workbook to rows of cells."""

import io
import re
import zipfile
from datetime import date, time
from typing import Any

from app.errors import RefusedError, TooLargeError, UnreadableError
from app.tables.cells import is_number
from app.tables.delimited import PADDING
from app.tables.draft import Draft
from app.tables.limits import BYTES_PER_CELL
from app.tables.options import ReadOptions
from app.tables.sheet_xml import cells_without_a_value, column_number, far_negative_cell, pieces
from onda_core.layout.cells import UNCALCULATED

_FILLED = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Z]{1,3})(\d{1,9})["\'][^>]*(?<!/)>')
_SHARED = re.compile(rb't=["\']s["\'][^>]*>\s*<(?:\w+:)?v>(\d{1,9})<')
_SPARSEST = 50
"""A large sheet with a smaller share than one in this many of its cells filled has a stray one."""


def split_workbook(data: bytes, options: ReadOptions) -> Draft:
    """Read the one sheet with samples as rows of text."""
    from python_calamine import CalamineWorkbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(archive, options)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [name for name in book.sheet_names if options.sheet in (None, name)]
        sheets = [book.get_sheet_by_name(name) for name in names]
        return _cells_of(_sheet_with_samples(sheets, book.sheet_names), archive, options)
    except RefusedError:
        raise
    except Exception as error:
        raise UnreadableError(f"this is not a readable xlsx workbook: {error}") from None
    except BaseException as error:
        # calamine's Rust code panics on a date far out of range, and that is no Exception.
        if type(error).__name__ != "PanicException":
            raise
        raise UnreadableError(_why_it_panicked(archive, error)) from None


def _sheet_with_samples(sheets: list[Any], all_names: list[str]) -> Any:
    numeric = [
        s for s in sheets if any(is_number(_text(c)) for r in s.to_python(nrows=50) for c in r)
    ]
    if len(found := numeric or [sheet for sheet in sheets if sheet.height]) != 1:
        raise UnreadableError(
            "choose the sheet with the samples with --sheet (sheet= over HTTP): "
            f"{', '.join(all_names)}"
        )
    return found[0]


def _cells_of(sheet: Any, archive: zipfile.ZipFile, options: ReadOptions) -> Draft:
    """Return the sheet's rows, with the errors that calamine gives as empty cells put back."""
    rows = {}
    for line, row in enumerate(sheet.iter_rows(), start=1):
        options.checkpoint()
        if any(cells := list(map(_text, row))):
            rows[line] = cells
    draft = Draft(options, [], [], "workbook")
    if errors := cells_without_a_value(archive, sheet.name, options):
        # calamine leaves out the columns before the first that has a cell.
        _put_back(errors, rows, sheet.start[1], draft)
    for line in sorted(rows):
        draft.add_row(rows[line], line)
    return draft


def _put_back(
    errors: dict[int, dict[int, str]], rows: dict[int, list[str]], first_column: int, draft: Draft
) -> None:
    """Write the errors into the table's rows. Those beside the table are no samples."""
    used = {i for cells in rows.values() for i, cell in enumerate(cells) if cell}
    width, last_line = max(map(len, rows.values()), default=0), max(rows, default=0)
    draft.options.reserve(width * (len(rows) + len(errors)))
    for line, cells in errors.items():
        inside = {
            at - first_column: text for at, text in cells.items() if at - first_column in used
        }
        if line > last_line and set(inside.values()) == {UNCALCULATED}:  # such as a row of sums
            draft.note(f"skipped row {line}, which has only formulas without a saved value")
            continue
        for place, text in inside.items():
            rows.setdefault(line, [""] * width)[place] = text


def _why_it_panicked(archive: zipfile.ZipFile, error: BaseException) -> str:
    if cell := far_negative_cell(archive):
        return f"the cell {cell} is formatted as a date, but its number is none; correct it"
    return f"this is not a readable xlsx workbook: {error}"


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
        for xml in pieces(archive, name, options.checkpoint):
            places = _FILLED.findall(xml)
            width = max({width, *(letters for letters, _ in places)}, key=lambda w: (len(w), w))
            height, filled = max([height, *(int(row) for _, row in places)]), filled + len(places)
            size += sum(lengths[int(k)] for k in _SHARED.findall(xml))
            options.reserve(size // BYTES_PER_CELL)
        cells = height * column_number(width)
        if cells > max(10**6, _SPARSEST * filled):
            raise TooLargeError(
                f"a sheet reaches {width.decode()}{height}, but only {filled:,} of its cells are "
                "filled; delete the stray ones far below or to the right of the table"
            )
        options.reserve(area := area + cells)


def _text(cell: object) -> str:
    if isinstance(cell, float):  # never ambiguous, unlike 1.234
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else f"{cell:.17e}"
    return cell.isoformat() if isinstance(cell, date | time) else str(cell).strip(PADDING)
