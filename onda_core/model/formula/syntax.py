"""The one grammar of formulas and rules, from text to a tree.

rule    = sum (("<=" | ">=" | "==") sum)+
formula = sum
sum     = product (("+" | "-") product)*
product = factor (("*" | "/") factor)*
factor  = number | name | quoted name | ("+" | "-") factor | "(" sum ")" | call
call    = ("max" | "min" | "abs" | "pos" | "sum") "(" sum ("," sum)* ")"
"""

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from onda_core.errors import SpecError
from onda_core.names import suggest

MOST_CHARACTERS, MOST_DEPTH = 20_000, 30
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))
    |(?P<name>\w[\w.]*)|(?P<quoted>"[^"]+"|'[^']+'|`[^`]+`)|(?P<sign><=|>=|==|\S))""",
    re.VERBOSE,
)
_SENSES = {"<=": "<", "≤": "<", ">=": ">", "≥": ">", "==": "=", "=": "="}
_QUOTES = "a name with spaces or signs goes in quotes"
_ARGUMENTS = {"max": None, "min": None, "abs": 1, "pos": 1, "sum": 1}


class Node(NamedTuple):
    """A part of a formula or a rule."""

    kind: str
    """One of "number", "name", "quoted", "+", "*" and "rule", or the name of a function."""
    text: str
    parts: tuple["Node", ...] = ()
    signs: str = ""
    """In a sum or a product, the operator before each part. In a rule, those between them."""

    def names(self) -> Iterator["Node"]:
        """Yield every name in this part."""
        if self.kind in ("name", "quoted"):
            yield self
        for part in self.parts:
            yield from part.names()


class _Token(NamedTuple):
    kind: str
    word: str
    start: int


def parse(key: str, text: str) -> Node:
    """Read a formula. An error starts with the spec's ``key``."""
    if len(text) > MOST_CHARACTERS:
        raise SpecError(f"{key} has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}")
    return _Parser(key, text).whole()


def parse_rule(key: str, text: str) -> Node:
    """Read a rule, whose parts are its sides. Its signs are "<" for ≤, ">" for ≥, and "="."""
    return _Parser(key, text, is_rule=True).rule()


class _Parser:
    """A recursive descent, with a method for each line of the grammar."""

    def __init__(self, key: str, text: str, is_rule: bool = False) -> None:
        self._key, self._text, self._is_rule = key, text, is_rule
        self._end = 0
        found = _TOKEN.finditer(text.rstrip())
        tokens = [_Token(str(m.lastgroup), m[0].strip(), m.start(str(m.lastgroup))) for m in found]
        self._tokens = [_Token("end", "", len(text)), *reversed(tokens)]

    def whole(self) -> Node:
        tree = self._sum(0)
        if self._next:
            self._unexpected("+, -, * or /")
        return tree

    def rule(self) -> Node:
        sides, senses = [self._sum(0)], ""
        while self._next in _SENSES:
            senses += _SENSES[self._take()]
            sides.append(self._sum(0))
        if self._next or not senses:
            lacks_sense = self._next in ("", "<", ">")
            self._unexpected("<=, >= or ==" if lacks_sense else "+, -, *, <=, >= or ==")
        return self._node("rule", 0, sides, senses)

    @property
    def _next(self) -> str:
        return self._tokens[-1].word

    def _take(self) -> str:
        _, word, start = self._tokens.pop()
        self._end = start + len(word)
        return word

    def _sum(self, depth: int) -> Node:
        start, signs, parts = self._tokens[-1].start, "+", [self._product(depth)]
        while self._next in ("+", "-"):
            signs += self._take()
            parts.append(self._product(depth))
        return self._node("+", start, parts, signs) if parts[1:] else parts[0]

    def _product(self, depth: int) -> Node:
        start, signs, parts = self._tokens[-1].start, "*", [self._factor(depth)]
        while self._next in ("*", "/"):
            signs += self._take()
            parts.append(self._factor(depth))
        return self._node("*", start, parts, signs) if parts[1:] else parts[0]

    def _factor(self, depth: int) -> Node:
        kind, word, start = self._tokens[-1]
        if depth > MOST_DEPTH:
            self._refuse(f"it is nested more than {MOST_DEPTH} deep")
        if kind in ("sign", "end") and word not in ("+", "-", "("):
            self._unexpected("a name, a number or a bracket")
        self._take()
        if word in ("+", "-"):
            return self._node("+", start, [self._factor(depth + 1)], word)
        if word == "(":
            inner = self._sum(depth + 1)
            self._close()
            return self._node("+", start, [inner], "+")
        if kind == "name" and self._next == "(":
            return self._call(word, start, depth)
        return Node(kind, word[1:-1] if kind == "quoted" else word)

    def _call(self, word: str, start: int, depth: int) -> Node:
        function = word.lower()
        if function not in _ARGUMENTS:
            self._refuse(f"there is no function {word!r:.40}; {suggest(word, _ARGUMENTS)}")
        parts: list[Node] = []
        while not parts or self._next == ",":
            self._take()
            parts.append(self._sum(depth + 1))
        self._close()
        call = self._node(function, start, parts)
        if _ARGUMENTS[function] not in (None, len(parts)):
            self._refuse(f"{call.text!r:.80} has {len(parts)} arguments, and {function} takes one")
        return call

    def _close(self) -> None:
        if self._next != ")":
            self._unexpected("a closing bracket")
        self._take()

    def _node(self, kind: str, start: int, parts: list[Node], signs: str = "") -> Node:
        return Node(kind, self._text[start : self._end], tuple(parts), signs)

    def _unexpected(self, wanted: str) -> NoReturn:
        kind, word, start = self._tokens[-1]
        where = repr(self._text[max(0, start - 20) : start + 20].strip())
        if word == "^" or self._text.startswith("**", max(0, start - 1)):
            self._refuse(f"{where} has a power, and a formula is made of straight pieces")
        if word in ("<", ">", *_SENSES) and not self._is_rule:
            self._refuse(f"{where} has a comparison; a limit's bound goes in at_most")
        found = f"{word!r:.40}" if word else "its end"
        hint = f"; * must be written out, and {_QUOTES}" * (kind in ("name", "number"))
        self._refuse(f"expected {wanted}, not {found}, at {where}{hint}")

    def _refuse(self, cause: str) -> NoReturn:
        raise SpecError(f"{self._key}: {cause}")
