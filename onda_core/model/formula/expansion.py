"""From a tree to an affine part and a sum of maxima of affine pieces."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple, NoReturn

from onda_core.errors import SpecError
from onda_core.model.formula.syntax import Node
from onda_core.model.formula.vocabulary import ONE, Affine, Meanings, Vocabulary

MOST_PIECES, MOST_WORK = 256, 1_000_000
"""The most pieces in one maximum, and the most coefficients that a spec's formulas may write."""


class Allowance:
    """What is left of ``MOST_WORK``. A spec's cost and limits all draw on one."""

    def __init__(self, more: int = 0) -> None:
        """Allow so many ``more`` coefficients, as for those that a text spells out."""
        self._most = self._left = MOST_WORK + more
        self._first_key = ""

    def spend(self, key: str, work: int) -> None:
        """Count coefficients that the formula under ``key`` is about to write, or refuse them."""
        self._left -= work
        self._first_key = self._first_key or key
        if self._left < 0:
            together = "" if key == self._first_key else ", with the formulas before it,"
            raise SpecError(f"{key}{together} expands to more than {self._most:,} coefficients")


class _Maximum(NamedTuple):
    """The largest of some pieces, which is added if ``sign`` is 1 and taken off if it is -1."""

    sign: int
    pieces: list[Affine]
    text: str


class _Value(NamedTuple):
    """An affine part plus some maxima."""

    affine: Affine
    maxima: Sequence[_Maximum] = ()

    @property
    def number(self) -> float | None:
        is_number = not self.maxima and self.affine.keys() <= {(ONE, ONE)}
        return self.affine.get((ONE, ONE), 0.0) if is_number else None

    def pieces(self) -> list[Affine]:
        return [self.affine, *(piece for maximum in self.maxima for piece in maximum.pieces)]


def expand(key: str, tree: Node, words: Vocabulary, allowance: Allowance) -> list[list[Affine]]:
    """Return each term's pieces. The first term is the affine part."""
    return _Expansion(key, Meanings(words), allowance).terms(tree)


def expand_affine(key: str, tree: Node, meanings: Meanings, allowance: Allowance) -> Affine:
    """Return one side of a rule, which must be one affine function."""
    return _Expansion(key, meanings, allowance).affine(tree)


class _Expansion:
    """Multiplies out a tree. Each node is worth a list of values: one, or one for each entry."""

    def __init__(self, key: str, meanings: Meanings, allowance: Allowance) -> None:
        self._key, self._meanings, self._allowance = key, meanings, allowance

    def terms(self, tree: Node) -> list[list[Affine]]:
        value = self._single(tree)
        self._check_convex(value)
        return [[value.affine], *(maximum.pieces for maximum in value.maxima)]

    def affine(self, tree: Node) -> Affine:
        value = self._single(tree)
        if value.maxima:
            self._refuse(tree, "is not linear; a bound on a maximum goes in a [[limit]] table")
        return value.affine

    def _single(self, tree: Node) -> _Value:
        value, *more = self._of(tree)
        if more:
            self._refuse(tree, f"has {1 + len(more)} entries; add them up with sum(...)")
        if not all(abs(factor) <= 1e100 for piece in value.pieces() for factor in piece.values()):
            self._refuse(tree, "has numbers that are too large")
        return value

    def _of(self, node: Node) -> list[_Value]:
        parts = [self._of(part) for part in node.parts]
        match node.kind:
            case "number":
                return [_Value({(ONE, ONE): float(node.text)})]
            case "name" | "quoted":
                entries = self._meanings.of(self._key, node)
                self._spend(len(entries))
                return list(map(_Value, entries))
            case "+":
                signs = [-1.0 if sign == "-" else 1.0 for sign in node.signs]
                return self._each(node, parts, lambda values: self._added(values, signs))
            case "*":
                return self._each(node, parts, lambda values: self._product(node, values))
            case "sum":
                return [self._added(parts[0], [1.0] * len(parts[0]))]
            case "pos":
                return [self._extreme(node, [value, _Value({})]) for value in parts[0]]
            case "abs":
                return [self._extreme(node, [v, self._added([v], [-1.0])]) for v in parts[0]]
        if len(parts) == 1:  # the largest or the least of its entries
            return [self._extreme(node, parts[0])]
        return self._each(node, parts, lambda values: self._extreme(node, values))

    def _each(
        self, node: Node, parts: list[list[_Value]], work: Callable[[list[_Value]], _Value]
    ) -> list[_Value]:
        """Do the work entry by entry. A part with one entry stands for all."""
        counts = sorted(set(map(len, parts)) - {1})
        if len(counts) > 1:
            self._refuse(node, f"joins {counts[0]} entries with {counts[1]}")
        entries = range(max(counts, default=1))
        return [work([part[k % len(part)] for part in parts]) for k in entries]

    def _added(self, values: Sequence[_Value], factors: Sequence[float]) -> _Value:
        maxima = []
        for value, factor in zip(values, factors, strict=True):
            for sign, pieces, text in value.maxima if factor else ():
                scaled = [self._combined([piece], [abs(factor)]) for piece in pieces]
                maxima.append(_Maximum(sign if factor > 0 else -sign, scaled, text))
        return _Value(self._combined([value.affine for value in values], factors), maxima)

    def _combined(self, pieces: Sequence[Affine], factors: Sequence[float]) -> Affine:
        self._spend(len(pieces) + sum(map(len, pieces)))
        total: Affine = {}
        for piece, factor in zip(pieces, factors, strict=True):
            for place, value in piece.items():
                total[place] = total.get(place, 0.0) + factor * value
        return {place: value for place, value in total.items() if value}

    def _product(self, node: Node, values: list[_Value]) -> _Value:
        result = values[0]
        for value, sign in zip(values[1:], node.signs[1:], strict=True):
            if sign == "/" and not value.number:
                self._refuse(
                    node, "divides by zero" if value.number == 0 else "divides by no number"
                )
            if value.number is not None:
                result = self._added([result], [1 / value.number if sign == "/" else value.number])
            elif result.number is not None:
                result = self._added([value], [result.number])
            else:
                result = self._bilinear(node, result, value)
        return result

    def _bilinear(self, node: Node, first: _Value, second: _Value) -> _Value:
        if _has(first.pieces(), 0) and _has(second.pieces(), 0):
            self._refuse(node, "is a product of two columns; send that as a column of its own")
        if _has(first.pieces(), 1) and _has(second.pieces(), 1):
            self._refuse(node, "is a product of two entries of the decision, which is not linear")
        if first.maxima or second.maxima:
            self._refuse(node, "multiplies a maximum by other than a number; move that inside it")
        self._spend(len(first.affine) * len(second.affine))
        pairs = product(first.affine.items(), second.affine.items())
        return _Value({(max(i, j), max(v, w)): a * b for ((i, v), a), ((j, w), b) in pairs})

    def _extreme(self, node: Node, values: Sequence[_Value]) -> _Value:
        """Return the largest or the least of the values, with any maxima in them multiplied out."""
        sign, pieces = -1 if node.kind == "min" else 1, list[Affine]()
        if len(values) == 1:
            return values[0]
        for given in values:
            value = self._added([given], [sign])
            if any(maximum.sign < 0 for maximum in value.maxima):
                self._refuse_shape(node.text, value.pieces())
            if len(pieces) + math.prod(len(m.pieces) for m in value.maxima) > MOST_PIECES:
                self._refuse(node, f"expands to more than the limit of {MOST_PIECES} pieces")
            for choice in product([value.affine], *(maximum.pieces for maximum in value.maxima)):
                pieces.append(self._combined(choice, [1.0] * len(choice)))
        if not (_has(pieces, 0) or _has(pieces, 1)):
            return _Value({(ONE, ONE): sign * max(p.get((ONE, ONE), 0.0) for p in pieces)})
        return _Value({}, [_Maximum(sign, pieces, node.text)])

    def _check_convex(self, value: _Value) -> None:
        for sign, pieces, text in value.maxima:
            if sign < 0:
                self._refuse_shape(text, pieces)

    def _refuse_shape(self, text: str, pieces: list[Affine]) -> NoReturn:
        what = "the decision" if _has(pieces, 1) else "the sample"
        raise SpecError(
            f"{self._key}: as it stands there, {text!r:.120} is not convex in {what}; a cost may "
            "add max, abs and pos, and subtract min, but not the other way round"
        )

    def _spend(self, work: int) -> None:
        self._allowance.spend(self._key, work)

    def _refuse(self, node: Node, cause: str) -> NoReturn:
        raise SpecError(f"{self._key}: {node.text!r:.120} {cause}")


def _has(pieces: list[Affine], side: int) -> bool:
    """Tell whether the pieces have a column (side 0), or a variable (side 1)."""
    return any(place[side] != ONE for piece in pieces for place in piece)
