"""Linear rules as users write them, such as ``1.5*bread + 2*"oat milk" <= 400``."""

import math
import re
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple, NoReturn

from onda_core.errors import SpecError

TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))
    |(?P<name>\w[\w.]*)|(?P<quoted>"[^"]+"|'[^']+'|`[^`]+`)|(?P<sign><=|>=|==|\S))""",
    re.VERBOSE,
)
_SENSES = {"<=": 1, "≤": 1, ">=": -1, "≥": -1, "==": 0, "=": 0}
_MAX_DEPTH = 20
QUOTES = "a name with spaces or signs goes in quotes"

_Sum = dict[str | None, float]
"""The factor of each name. None stands for the constant."""


class Rule(NamedTuple):
    """lower ≤ Σ factor·name ≤ upper"""

    factors: dict[str, float]
    lower: float
    upper: float


def parse_rule(text: str) -> list[Rule]:
    """One for each comparison, since a text such as ``1 <= a <= 2`` has two."""
    return _Parser(text).rules()


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [(str(m.lastgroup), m[0].strip()) for m in TOKEN.finditer(text.rstrip())]
        self._tokens = [("end", ""), *reversed(self._tokens)]

    def rules(self) -> list[Rule]:
        sides, senses = [self._sum(0)], []
        while self._next in _SENSES:
            senses.append(_SENSES[self._take()])
            sides.append(self._sum(0))
        if self._next or not senses:
            self._unexpected(
                "<=, >= or ==" if self._next in ("", "<", ">") else "+, -, *, <=, >= or =="
            )
        rules = []
        for sense, (left, right) in zip(senses, pairwise(sides), strict=True):
            difference = _combined([(1.0, left), (-1.0, right)])
            if not all(abs(value) <= 1e100 for value in difference.values()):
                self._refuse("its numbers are too large")
            limit = -difference.pop(None, 0.0) + 0.0
            if not difference:
                self._refuse("it names no column; a name that is a number goes in quotes")
            factors = {str(name): value for name, value in difference.items()}
            rules.append(
                Rule(factors, limit if sense <= 0 else -math.inf, limit if sense >= 0 else math.inf)
            )
        return rules

    @property
    def _next(self) -> str:
        return self._tokens[-1][1]

    def _take(self) -> str:
        return self._tokens.pop()[1]

    def _sum(self, depth: int) -> _Sum:
        terms = [(1.0, self._product(depth))]
        while self._next in ("+", "-"):
            terms.append((-1.0 if self._take() == "-" else 1.0, self._product(depth)))
        return _combined(terms)

    def _product(self, depth: int) -> _Sum:
        product = self._factor(depth)
        while self._next in ("*", "/"):
            divides, other = self._take() == "/", self._factor(depth)
            if not divides and product.keys() == {None}:
                product, other = other, product
            if other.keys() != {None}:
                self._refuse("it is not linear: multiply and divide by numbers only")
            if divides and not other[None]:
                self._refuse("it divides by zero")
            product = _combined([(1 / other[None] if divides else other[None], product)])
        return product

    def _factor(self, depth: int) -> _Sum:
        kind, word = self._tokens[-1]
        if depth > _MAX_DEPTH:
            self._refuse("it is nested too deeply")
        if kind in ("sign", "end") and word not in ("+", "-", "("):
            self._unexpected("a name or a number")
        self._take()
        if kind == "number":
            return {None: float(word)}
        if kind != "sign":
            return {word[1:-1] if kind == "quoted" else word: 1.0}
        if word != "(":
            return _combined([(-1.0 if word == "-" else 1.0, self._factor(depth + 1))])
        inner = self._sum(depth + 1)
        if self._next != ")":
            self._unexpected("a closing bracket")
        self._take()
        return inner

    def _unexpected(self, wanted: str) -> NoReturn:
        found = f"{self._next!r:.40}" if self._next else "its end"
        hint = "" if self._next in ("", "<", ">") else f"; {QUOTES}"
        self._refuse(f"expected {wanted}, not {found}{hint}")

    def _refuse(self, cause: str) -> NoReturn:
        raise SpecError(f"decision.constraints: cannot read {self._text!r:.200}: {cause}")


def _combined(terms: list[tuple[float, _Sum]]) -> _Sum:
    total: _Sum = defaultdict(float)
    for factor, term in terms:
        for name, value in term.items():
            total[name] += factor * value
    return dict(total)
