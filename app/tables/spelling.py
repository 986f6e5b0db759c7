"""Reading a column of numbers at the speed of plain ones, however they are spelt.

A cell's *shape* is the cell with its digits made alike. A column has few shapes, so the careful
rules of ``to_number`` are applied to those, and whole columns are then rewritten as text.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from app.tables.cells import to_number
from onda_core.arrays import Vector

_PLAIN = re.compile(r"[-+0-9.eE\0]*")
_NOT_IN_A_FLOAT = re.compile(r"[^-+0-9.eE]")


class SpeltColumn:
    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = cells
        self.text = "\0".join(cells)

    @cached_property
    def shapes(self) -> set[str]:
        return set(self._shaped.split("\0"))

    def first_with(self, shapes: set[str]) -> int:
        """The position of the first cell that has one of these shapes."""
        padded = f"\0{self._shaped}\0"
        return padded.count("\0", 0, min(padded.index(f"\0{shape}\0") for shape in shapes))

    def numbers(self, decimal: str) -> Vector:
        """NaN for each cell that is no number."""
        if decimal == "." and _PLAIN.fullmatch(self.text):
            with suppress(ValueError):
                return _floats(self.cells)
        meanings = {shape: to_number(shape, decimal) for shape in self.shapes}
        numeric = [shape for shape, value in meanings.items() if value is not None]
        marks = set(_NOT_IN_A_FLOAT.findall("".join(numeric)))
        rewritten = _rewrite(self.text, decimal, marks).split("\0")
        odd = {
            shape
            for shape, value in meanings.items()
            if value is None or _float(_rewrite(shape, decimal, marks)) != value
        }
        if odd:
            for k, shape in enumerate(self._shaped.split("\0")):
                if shape in odd:
                    value = None if meanings[shape] is None else to_number(self.cells[k], decimal)
                    rewritten[k] = "nan" if value is None else repr(value)
        return _floats(rewritten)

    @cached_property
    def _shaped(self) -> str:
        """Every digit becomes 1, but for a leading 0, which rules out a group of thousands."""
        codes = np.frombuffer(self.text.encode(errors="replace"), np.uint8).copy()
        digit = (codes >= ord("0")) & (codes <= ord("9"))
        alike = digit & (codes != ord("0"))
        alike[1:] |= digit[1:] & digit[:-1]
        np.putmask(codes, alike, ord("1"))
        return codes.tobytes().decode()


def _rewrite(text: str, decimal: str, marks: set[str]) -> str:
    """Toward what ``float`` reads. Moving the point, unlike dividing by 100, loses nothing."""
    text = text.replace("EUR", "") if "U" in marks else text  # its E is no exponent
    text = text.replace(".", "") if decimal == "," else text
    meaning = {decimal: ".", "%": "e-2", "(": "-", "−": "-", "–": "-"}
    for mark in marks:
        text = text.replace(mark, meaning.get(mark, ""))
    return text


def _float(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _floats(cells: Sequence[str]) -> Vector:
    return np.fromiter(map(float, cells), float, len(cells))
