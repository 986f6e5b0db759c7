"""Where the columns of a statement of version 0.1 have gone, which kept no record of changes."""

import pytest

from app.store.column_changes import places_of_unrecorded


@pytest.mark.parametrize(
    ("before", "after", "era", "borrowing", "places"),
    [
        ("bread milk eggs", "loaf milk", (100, [0, 1]), [], [0, 1]),
        ("bread milk", "rye milk", (100, [1, 1]), [0], [-1, 1]),
        ("bread milk", "loaf milk bread", (100, [0, 1, -1]), [2], [0, 1, -1]),
        ("bread milk", "bread milk", (105, [-1, 1]), [0], [-1, 1]),
        ("rye milk", "rye milk", (100, [1, 1]), [0], [0, 1]),
        ("rye milk", "loaf milk", (90, [1, 1]), [], [0, 1]),
    ],
    ids=["renamed", "borrows", "name reused", "added again", "stated after", "renamed later"],
)
def test_a_statement_after_a_hundred_rows(before, after, era, borrowing, places):
    known = {"eras": [{"stop": era[0], "places": era[1]}], "borrowing": borrowing}
    assert places_of_unrecorded(before.split(), after.split(), 100, known) == places
