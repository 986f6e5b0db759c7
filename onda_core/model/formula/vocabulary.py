"""What the names in a formula stand for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from onda_core.errors import SpecError
from onda_core.model.formula.syntax import Node
from onda_core.names import REST, Names, fold, suggest
from onda_core.table import vector

ONE = -1
Affine = dict[tuple[int, int], float]
"""The factor of each product of a column and a variable. Either may be ``ONE``."""


class Vocabulary(NamedTuple):
    """The sizes and the names that a spec gives its formulas."""

    dimension: int
    decision_size: int
    columns: Names
    entries: Names
    """The names of the decision's entries, where they are not the columns'."""
    constants: Mapping[str, Any]


class Meanings:
    """Looks up a formula's names. Case counts only where it tells two names apart."""

    def __init__(self, words: Vocabulary) -> None:
        self._words, self._exact = words, dict[str, list[tuple[str, Any]]]()
        for what, names in (("a column", words.columns), ("in decision.names", words.entries)):
            for place, name in enumerate(names or ()):
                self._exact.setdefault(str(name), []).append((what, place))
        for name in words.constants:
            self._exact.setdefault(name, []).append(("a constant", name))
        self._folded = {fold(name): name for name in self._exact}

    def of(self, key: str, node: Node) -> list[Affine]:
        """Return what a name stands for, with one function for each of its entries."""
        words, name = self._words, node.text
        found = self._exact.get(name)
        is_own = found and found[0][0] != "a column"
        if node.kind == "name" and name == "x" and not is_own:
            return [{(ONE, v): 1.0} for v in range(words.decision_size)]
        if node.kind == "name" and name == "sample" and not is_own:
            return [{(i, ONE): 1.0} for i in range(words.dimension)]
        found = found or self._exact.get(self._folded.get(fold(name), ""))
        if not found:
            advice = suggest(name, ["x", "sample", *self._exact])
            raise SpecError(f"{key}: there is no name {name!r:.80}; {advice}")
        (what, place), *others = found
        if others:
            raise SpecError(f"{key}: {name!r:.80} is both {what} and {others[0][0]}; rename one")
        if what == "a constant":
            return [{(ONE, ONE): value} for value in self._constant(place)]
        return [{(place, ONE) if what == "a column" else (ONE, place): 1.0}]

    def _constant(self, name: str) -> list[float]:
        words, value = self._words, self._words.constants[name]
        if not isinstance(value, Mapping):
            return list(map(float, np.atleast_1d(value)))
        is_by_entry = words.entries and value.keys() - {REST} & set(words.entries)
        size, names = words.dimension, words.columns
        if is_by_entry:
            size, names = words.decision_size, words.entries
        return vector(f"constants.{name}", value, size, names=names, rest=np.nan).tolist()


def needs_columns(tree: Node, entries: Names, constants: Mapping[str, Any]) -> bool:
    """Tell whether a formula can be read only once the columns have names."""
    own = {fold(name): value for name, value in constants.items()}
    for node in tree.names():
        value = own.get(fold(node.text))
        if isinstance(value, Mapping) and value.keys() - {REST, *(entries or ())}:
            return True
        if value is None and fold(node.text) not in ("x", "sample", *map(fold, entries or ())):
            return True
    return False
