"""Which columns of a table are the sample's coordinates."""

from collections.abc import Sequence

from app.tables.draft import Draft
from app.tables.roles import TIME
from onda_core.errors import SampleError
from onda_core.names import fold


def choose_columns(draft: Draft) -> None:
    """Those that the user or the spec names, in the spec's order; or else all that are left."""
    options, header = draft.options, draft.header
    if options.select:
        draft.chosen = [find_column(draft, name, by_position=True) for name in options.select]
        selected = {draft.name(i) for i in draft.chosen}
        if header and options.names and selected == set(map(fold, options.names)):
            draft.chosen = _find_all(draft, options.names)
    elif header and options.names:
        draft.chosen = _find_all(draft, options.names)
    else:
        draft.chosen = draft.candidates
    if not draft.chosen:
        raise SampleError("no column holds numbers")
    chosen = set(draft.chosen)
    others = [i for i in range(len(draft.columns)) if i not in chosen]
    if options.width not in (None, len(draft.chosen)):
        left = "" if options.select else ", ".join(map(draft.place, others[:5]))
        aside = f", apart from dates, text or an index in {left}" if left else ""
        too_many = len(draft.chosen) > (options.width or 0)
        hint = "; choose with --columns (columns= over HTTP)" if too_many else ""
        raise SampleError(
            f"row 1: expected {options.width} values, got {len(draft.chosen)}{aside}{hint}"
        )
    for i in others:
        if i not in draft.fields and any(draft.columns[i]):
            is_time = draft.dates and draft.aside.get(i) == TIME
            draft.note(f"{'took the dates from' if is_time else 'skipped'} {draft.place(i)}")


def find_column(draft: Draft, name: str, by_position: bool = False) -> int:
    folded, count = [fold(cell) for cell in draft.header or ()], len(draft.columns)
    matches = [i for i, cell in enumerate(folded) if fold(name) in (cell, cell.removeprefix("# "))]
    if len(matches) > 1 and draft.is_verbatim:  # an item that is called "time"
        matches = matches[1:] if matches[0] == 0 else matches
    if len(matches) > 1:
        raise SampleError(f"the header names the column {name!r} twice")
    if matches:
        return matches[0]
    if by_position and name.isdecimal() and len(name) < 8 and 1 <= int(name) <= count:
        return int(name) - 1
    header = ", ".join(draft.header or ())
    found = f"the header has {header:.300}" if draft.header else "the data has no header"
    hint = "" if by_position else "; change the spec's columns, or map them with --columns"
    raise SampleError(f"the column {name!r:.80} is missing: {found}{hint}")


def _find_all(draft: Draft, names: Sequence[str]) -> list[int]:
    folded = [fold(cell) for cell in draft.header or ()]
    unique = {name: i for i, name in enumerate(folded)} if len(set(folded)) == len(folded) else {}
    return [
        unique[key] if (key := fold(name)) in unique else find_column(draft, name) for name in names
    ]
