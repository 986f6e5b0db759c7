"""Linear rules on the decision, such as ``1.5*bread + 2*"oat milk" <= 400``.

They have the grammar of formulas. The one difference is that a column's name stands for the
decision's entry here, since a rule knows nothing of the samples.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Vector
from onda_core.errors import SpecError
from onda_core.model.formula.expansion import Allowance, expand_affine
from onda_core.model.formula.syntax import Node, parse_rule
from onda_core.model.formula.vocabulary import ONE, Affine, Meanings, Vocabulary
from onda_core.names import Names, Places, fold

_KEY = "decision.constraints"
_NUMBERS_IN_QUOTES = "a name that is a number goes in quotes"
_WORK_PER_CHARACTER = 40
"""Enough for whatever a rule spells out, however deep its brackets."""


class Rule(NamedTuple):
    """A row that holds ``lower`` ≤ ``factors``'x ≤ ``upper``."""

    name: str
    factors: Vector
    lower: float
    upper: float


def read_rule(text: str) -> Node:
    """Return the rule's tree, or raise ``SpecError`` if it cannot be read."""
    return parse_rule(_cannot_read(text), text)


def rules_in(
    texts: Sequence[str], size: int, names: Names, constants: Mapping[str, Any]
) -> Iterator[Rule]:
    """Yield a row for each comparison, for a decision of this size. ``1 <= a <= 2`` has two."""
    meanings = _RuleMeanings(size, names, constants)
    allowance = Allowance(_WORK_PER_CHARACTER * sum(map(len, texts)))
    for text in texts:
        key, tree = _cannot_read(text), read_rule(text)
        meanings.text = text
        sides = [
            _as_row(expand_affine(key, side, meanings, allowance), size) for side in tree.parts
        ]
        has_entries = [any(map(meanings.is_of_the_decision, side.names())) for side in tree.parts]
        for k, sense in enumerate(tree.signs):
            if not (has_entries[k] or has_entries[k + 1]):
                raise SpecError(f"{key}: it names no column; {_NUMBERS_IN_QUOTES}")
            left, right = sides[k : k + 2]
            factors, limit = (left - right)[:-1], float(right[ONE] - left[ONE])
            lower = -math.inf if sense == "<" else limit
            upper = math.inf if sense == ">" else limit
            yield Rule(f"{text!r:.200}", factors, lower, upper)


def needs_names(text: str, constants: Mapping[str, Any]) -> bool:
    """Tell whether the rule can be read only once the columns have names.

    Only one on ``sum`` of x and plain constants cannot mean a column, since one may be called x.
    """
    tree = read_rule(text)
    plain = {fold(name) for name, value in constants.items() if not isinstance(value, Mapping)}
    has_other_names = any(fold(node.text) not in {"x", *plain} for node in tree.names())
    return has_other_names or not _has_a_sum(tree)


class _RuleMeanings(Meanings):
    """Looks up a rule's names: first among the decision's entries, and then as x or a constant."""

    def __init__(self, size: int, names: Names, constants: Mapping[str, Any]) -> None:
        super().__init__(Vocabulary(size, size, None, None, constants))
        self._words = self._words._replace(columns=names)  # for constants that go by name
        self._names, self._places = names, Places(_KEY, names or ())
        self._constants = set(map(fold, constants))
        self.text = ""
        """The rule that is being read, for messages."""

    def is_of_the_decision(self, node: Node) -> bool:
        """Tell whether the name is x or one of its entries."""
        return node.text in self._places or fold(node.text) not in self._constants

    def of(self, key: str, node: Node) -> list[Affine]:
        is_x = node.kind == "name" and node.text == "x"
        if node.text not in self._places and (is_x or not self.is_of_the_decision(node)):
            return super().of(key, node)
        places = self._places if self._names else Places(_KEY, None)  # which refuses
        return [{(ONE, places.of(node.text, self.text)): 1.0}]


def _cannot_read(text: str) -> str:
    return f"{_KEY}: cannot read {text!r:.200}"


def _has_a_sum(node: Node) -> bool:
    return node.kind == "sum" or any(map(_has_a_sum, node.parts))


def _as_row(side: Affine, size: int) -> Vector:
    """Return the factor of each entry of x, followed by the constant."""
    row = np.zeros(size + 1)
    for (_, variable), factor in side.items():
        row[variable] = factor
    return row
