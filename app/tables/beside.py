"""Rules for the columns of flags, features and forecasts, in a table without a layout."""

import numpy as np

from app.tables.draft import Draft
from app.tables.numbers import cells_of
from onda_core.layout.beside import FLAG_WORDS, columns_beside, wide_fields

_AS_NUMBER = {word: str(number) for word, number in FLAG_WORDS.items()}


def set_aside_fields(draft: Draft) -> None:
    """Before any other role is found, since a feature may look like a date or a label."""
    if draft.header and not draft.options.long:
        draft.fields = columns_beside(draft.header, draft.options.features)
        draft.aside |= {i: name for i, (name, _) in draft.fields.items()}


def read_fields(draft: Draft) -> None:
    if draft.fields:
        cells, count, items = cells_of(draft), len(draft.table.rows), draft.table.columns or ()
        draft.table.fields |= wide_fields(cells, draft.fields, items, np.arange(count), count)


def set_aside_coming(draft: Draft) -> None:
    draft.table.set_aside_coming()


def with_flags_as_numbers(draft: Draft) -> Draft:
    if draft.options.are_flags:
        draft.rows = [[_AS_NUMBER.get(cell.lower(), cell) for cell in row] for row in draft.rows]
        draft.columns = [[_AS_NUMBER.get(cell.lower(), cell) for cell in c] for c in draft.columns]
    return draft
