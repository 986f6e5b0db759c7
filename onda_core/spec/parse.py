"""Reading a spec, with one clear line for whatever is wrong in it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from onda_core.errors import SpecError
from onda_core.names import suggest
from onda_core.spec.kinds import kind_of
from onda_core.spec.lenient import tidied
from onda_core.spec.schema import Spec

_DEFAULT_KINDS = {"radius": "calibrated", "confidence": "constant", "compression": "auto"}


def parse_spec(mapping: Any) -> Spec:
    if not isinstance(mapping, Mapping):
        raise SpecError("a spec must be a table of keys, with at least [cost]")
    data = tidied(mapping)
    for table, kind in _DEFAULT_KINDS.items():
        if isinstance(data.get(table), Mapping):
            data[table] = {"kind": kind, **data[table]}
    try:
        return Spec.model_validate(data)
    except ValidationError as invalid:
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        errors = sorted(
            invalid.errors(), key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"]))
        )
        raise SpecError(_explain(errors[0])) from None


def _explain(error: Mapping[str, Any]) -> str:
    key, owner, choices = _locate(error["loc"])
    kinds = [kind_of(model) for model in choices if "kind" in model.model_fields]
    match error["type"]:
        case "extra_forbidden":
            word = error["loc"][-1]
            where = f"{key}.{word}" if key else str(word)
            if word == "at_least" and key.startswith("limit"):
                return f"{where}: a limit has only at_most; negate the formula and the bound"
            if key and word in Spec.model_fields:
                return f"unknown key {where!r}; {word} belongs at the top, above the first table"
            return f"unknown key {where!r:.120}; {suggest(word, owner.model_fields)}"
        case "union_tag_invalid":
            tag = error["ctx"]["tag"]
            return f"{key}.kind: unknown kind {tag!r:.80}; {suggest(tag, kinds)}"
        case "union_tag_not_found":
            return f"{key}.kind is required: one of {', '.join(kinds)}"
        case "missing":
            return f"{key} is required"
        case "literal_error":
            known = get_args(owner.model_fields[error["loc"][-1]].annotation)
            return f"{key}: unknown value {error['input']!r:.80}; {suggest(error['input'], known)}"
        case "value_error":
            return str(error["ctx"]["error"])
        case "list_type" if key == "limit":
            return "limit must be a list of tables; in TOML, head each with [[limit]]"
        case "model_type" | "model_attributes_type":
            return f"{key} must be a table of keys"
    return f"{key}: {error['msg'][0].lower()}{error['msg'][1:]}, not {error['input']!r:.40}"


def _locate(location: Iterable[str | int]) -> tuple[str, type[BaseModel], list[type[BaseModel]]]:
    """The key as a user wrote it, the table that holds it, and the tables that it could be."""
    key = ""
    owner: type[BaseModel] = Spec
    choices: list[type[BaseModel]] = [Spec]
    for part in location:
        if isinstance(part, int):
            key += f"[{part}]"
        elif key in (".constants", ".supplier"):
            key += f".{part:.80}"
        elif len(choices) > 1:
            choices = [m for m in choices if part == kind_of(m)]
        elif choices:
            owner = choices[0]
            if part in owner.model_fields:
                key += f".{part}"
                choices = list(_models_in(owner.model_fields[part].annotation))
    return key.removeprefix("."), owner, choices


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
