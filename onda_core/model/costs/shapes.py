"""The sizes d and m that a cost's coefficients imply."""

from collections.abc import Iterable, Mapping
from typing import Any

from onda_core.errors import SpecError
from onda_core.model.costs.base import Sizes
from onda_core.names import Names, entry_names
from onda_core.table import ByName, Number, Numbers, Rows, Table, vector


class Piece(Table):
    B: Rows | None = None
    a: Numbers | ByName[Number] | None = None
    c: Numbers | ByName[Number] | None = None
    constant: Number = 0.0

    @property
    def has_tables(self) -> bool:
        return isinstance(self.a, dict) or isinstance(self.c, dict)

    def listed(self, key: str, sizes: Sizes, dimension: int, names: Names) -> dict[str, Any]:
        """Return the piece's keys, with lists in place of tables by name."""
        terms, size = dict(self), sizes[0] or dimension
        for part, count, known in (
            ("a", size, entry_names(names, size, dimension)),
            ("c", dimension, names),
        ):
            if isinstance(terms[part], dict):
                terms[part] = vector(f"{key}.{part}", terms[part], count, names=known)
        return terms


def implied_sizes(terms: Iterable[Mapping[str, Any]]) -> tuple[int | None, int | None]:
    """(d, m) from the first coefficient that fixes each, without building any array."""
    decision_sizes, dimensions = [], []
    for term in terms:
        given = {key: value for key, value in term.items() if not isinstance(value, dict | None)}
        decision_sizes += [len(given[key]) for key in ("A", "B", "a") if key in given]
        dimensions += [len(given[key]) for key in ("C", "c") if key in given]
        if "B" in given:
            dimensions.append(len(given["B"][0]))
    return next(iter(decision_sizes), None), next(iter(dimensions), None)


def bilinear_shape(terms: Iterable[Mapping[str, Any]], dimension: int | None) -> tuple[int, int]:
    decision_size, implied = implied_sizes(terms)
    dimension = dimension or implied
    if decision_size is None:
        raise SpecError("cost: nothing gives the length of the decision; set B or a")
    if dimension is None:
        raise SpecError("cost: nothing gives the width of a sample; set columns or dimension")
    return decision_size, dimension
