"""Entries of formats 1 and 2, which are never rewritten. They do not say which fields they hold.

Their bytes are the rows; then, if the ``form`` says so, a time for each row; and then each row's
forecast mean and scale. Format 1 had only the rows: form 0.
"""

from typing import Any

from numpy.typing import NDArray

_TIMES, _FORECASTS = 1, 2
_PAIRED = "means and scales"


def fields_of(form: int, rows: int, size: int) -> list[Any]:
    """Work out the fields of an entry in an old format, from its numbers of rows and bytes."""
    cells = size // 8 // rows - bool(form & _TIMES)
    width = max(0, cells // 3 if form & _FORECASTS else cells)
    times = [["times", "<i8", []]] if form & _TIMES else []
    forecasts = [[_PAIRED, "<f8", [2, width]]] if form & _FORECASTS else []
    return [["rows", "<f8", [width]], *times, *forecasts]


def in_named_fields(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    if (paired := arrays.pop(_PAIRED, None)) is None:
        return arrays
    return arrays | {"forecasts.mean": paired[:, 0], "forecasts.scale": paired[:, 1]}
