"""What only a workbook's own XML tells: its errors, and its formulas without a value.

calamine gives both as empty cells, which ``layout.absent = 0`` would take for days without a sale.
"""

import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from posixpath import normpath
from xml.etree import ElementTree

from app.errors import UnreadableError
from app.tables.options import ReadOptions
from onda_core.layout.cells import ERROR, NO_VALUE, UNCALCULATED

_CELL = re.compile(rb"<(?:\w+:)?c((?:\s[^<>]*)?)(?<!/)>(.*?)(?:</(?:\w+:)?c>|$)", re.DOTALL)
_PLACE = re.compile(rb'\br=["\']([A-Z]{1,3})(\d{1,9})["\']')
_TYPE = re.compile(rb'\bt=["\'](\w+)["\']')
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^<>]*)?(?<!/)>([^<]+)")
_MAY_LACK_A_VALUE = re.compile(rb't=["\']e["\']|[<:]f[\s/>]')
_OF_TEXT = (b"str", b"inlineStr")
"""The types of a formula whose saved value may be the empty text."""


def cells_without_a_value(
    archive: zipfile.ZipFile, sheet: str, options: ReadOptions
) -> dict[int, dict[int, str]]:
    """Return each such cell's text by its row, counted from 1, and its column, counted from 0."""
    found: dict[int, dict[int, str]] = defaultdict(dict)
    for xml in pieces(archive, _path_of(archive, sheet), options.checkpoint):
        for attributes, content in _CELL.findall(xml) if _MAY_LACK_A_VALUE.search(xml) else ():
            error = _error_in(attributes, content)
            if error is None:
                continue
            place = _PLACE.search(attributes)
            if place is None:
                cause = NO_VALUE if error == UNCALCULATED else f"it has the error {error}"
                raise UnreadableError(f"in a cell of the sheet {sheet!r:.60}, {cause}")
            found[int(place[2])][column_number(place[1]) - 1] = error
    return found


def far_negative_cell(archive: zipfile.ZipFile) -> str | None:
    """Return the name of the first cell whose number lies too far back to be a date."""
    for name in archive.namelist():
        for xml in pieces(archive, name, lambda: None) if "worksheets/" in name else ():
            for attributes, content in _CELL.findall(xml):
                value, place = _VALUE.search(content), _PLACE.search(attributes)
                is_formatted = b" s=" in attributes
                if value and place and is_formatted and _is_far_negative(value[1]):
                    return b"".join(place.groups()).decode()
    return None


def column_number(letters: bytes) -> int:
    """Return 1 for the column A, and 27 for AA."""
    return sum(26**k * (letter - 64) for k, letter in enumerate(reversed(letters)))


def pieces(archive: zipfile.ZipFile, name: str, checkpoint: Callable[[], None]) -> Iterator[bytes]:
    """Yield a part of the workbook in pieces, each of which ends where a row does."""
    with archive.open(name) as part:
        rest = b""
        while piece := part.read(2**20):
            checkpoint()
            whole, end, rest = (rest[-(2**20) :] + piece).rpartition(b"row>")
            yield whole + end


def _error_in(attributes: bytes, content: bytes) -> str | None:
    kind, value = _TYPE.search(attributes), _VALUE.search(content)
    if kind and kind[1] == b"e":
        text = value[1].decode(errors="replace") if value else ""
        return text if text == "#N/A" or ERROR.fullmatch(text) else "#ERROR!"
    may_be_empty = kind is not None and kind[1] in _OF_TEXT
    return UNCALCULATED if _FORMULA.search(content) and not (value or may_be_empty) else None


def _is_far_negative(text: bytes) -> bool:
    try:
        return float(text) < -1e11
    except ValueError:
        return False


def _path_of(archive: zipfile.ZipFile, sheet: str) -> str:
    """Follow the workbook's list of sheets, and then its relationships, to a sheet's own part."""
    parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}

    def elements(part: str, tag: str) -> list[dict[str, str]]:
        root = ElementTree.fromstring(archive.read(parts[part]))
        found = root.iterfind(f".//{{*}}{tag}")
        return [{key.rpartition("}")[2]: v for key, v in own.attrib.items()} for own in found]

    links = {own["name"]: own["id"] for own in elements("xl/workbook.xml", "sheet")}
    relationships = elements("xl/_rels/workbook.xml.rels", "Relationship")
    target = next(own["Target"] for own in relationships if own["Id"] == links[sheet])
    inside = target.removeprefix("/") if target.startswith(("/", "xl/")) else f"xl/{target}"
    return parts[normpath(inside).lower()]
