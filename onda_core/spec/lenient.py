"""A spec as people type it: kinds in capitals, numbers in quotes, stray spaces."""

import re
from collections.abc import Mapping
from typing import Any

_WORDS = {"kind", "method", "step_rule", "repeats", "combine", "leftover", "unmet"}
_OF_A_LAYOUT = {"combine", "absent", "across", "header"}
"""The keys of a layout whose values need not be text."""
_TEXT = {"columns", "factory", "constraints", "past", "features", "holidays"}
_TEXT_WITHIN = {("decision", "names"), ("cost", "formula"), ("limit", "formula"), ("limit", "name")}
_TEXT_WITHIN |= {("inventory", "supplier")}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.ASCII)
_CONSTANTS = {"true": True, "false": False, "auto": "auto"}


def tidied(value: Any, key: str = "", table: str = "") -> Any:
    """Names and paths stay as they are."""
    if key in _TEXT or (table, key) in _TEXT_WITHIN:
        return value
    if (table, key) == ("", "supplier") and isinstance(value, Mapping):
        return {name: tidied(terms, "terms", key) for name, terms in value.items()}
    if key == "layout" and isinstance(value, Mapping):
        return {k: tidied(v, k) if k in _OF_A_LAYOUT else v for k, v in value.items()}
    if isinstance(value, Mapping):
        keys = (name.strip() if isinstance(name, str) else name for name in value)
        return {
            name: tidied(inner, name, key) for name, inner in zip(keys, value.values(), strict=True)
        }
    if isinstance(value, list):
        if set(map(type, value)) <= {float, int}:
            return value
        return [tidied(inner, key if key == "limit" else "") for inner in value]
    if not isinstance(value, str):
        return value
    word = value.strip().lower()
    if key in _WORDS and not _NUMBER.fullmatch(word):
        return re.sub(r"[-\s]+", "_", word)
    if len(word) < 100 and _NUMBER.fullmatch(word):
        return int(word) if word.lstrip("+-").isdecimal() else float(word)
    return _CONSTANTS.get(word, value)
