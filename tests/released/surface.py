"""The names, arguments, keys, routes and flags that the importable OnDA offers."""

import inspect
import json

import typer
from pydantic import BaseModel

import onda_client
import onda_core
import onda_core.estimators
from app.cli.main import cli
from app.settings import Settings

REQUIRED = "required"


def plain(value):
    return json.loads(json.dumps(value, default=lambda other: type(other).__name__))


def parameters(function):
    """By name: the position, if it may be passed that way, and the default."""
    return {
        name: {
            "position": None if found.kind is found.KEYWORD_ONLY else position,
            "default": REQUIRED if found.default is found.empty else plain(found.default),
        }
        for position, (name, found) in enumerate(inspect.signature(function).parameters.items())
    }


def calls():
    """Every exported class and its public methods, by dotted name."""
    found = {}
    for name, exported in _exports():
        if not issubclass(exported, Exception) or "__init__" in vars(exported):
            found[name] = parameters(exported)
        for member in _members(exported):
            if inspect.isroutine(getattr(exported, member)):
                found[f"{name}.{member}"] = parameters(getattr(exported, member))
    return found


def classes():
    return {
        name: {
            "members": dict.fromkeys(_members(exported), True),
            "is_a": {b.__name__: True for b in exported.__mro__ if b.__module__ == "builtins"},
        }
        for name, exported in _exports()
    }


def _exports():
    for module in (onda_core, onda_core.estimators, onda_client):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def _members(exported):
    # A table is used through its keys, and a cost through its values. The rest serves the solvers.
    if issubclass(exported, BaseModel):
        return []
    if hasattr(exported, "sample_gradient"):
        return [n for n in ("value", "decision_gradient", "sample_gradient") if n in dir(exported)]
    return [name for name in vars(exported) if not name.startswith("_")]


def commands():
    group = typer.main.get_command(cli)
    return {
        name: {
            flag: {
                "position": position if option.param_type_name == "argument" else None,
                "default": REQUIRED if option.required else plain(option.default),
                "variable": option.envvar,
            }
            for position, option in enumerate(command.params)
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name, command in {"": group, **group.commands}.items()
    }


def variables():
    return {
        f"ONDA_{name.upper()}": plain(field.get_default(call_default_factory=True))
        for name, field in Settings.model_fields.items()
    }


def routes(openapi):
    return {
        f"{method.upper()} {path}": {
            found["name"]: {"default": REQUIRED if found.get("required") else None}
            for found in operation.get("parameters", ())
        }
        for path, operations in openapi["paths"].items()
        for method, operation in operations.items()
    }


def spec_keys(openapi):
    """Each table's keys with their defaults. A table with a kind goes by that kind."""
    schemas, found = openapi["components"]["schemas"], {}

    def visit(path, schema):
        if "$ref" in schema:
            table = schemas[schema["$ref"].rpartition("/")[2]]
            kind = table["properties"].get("kind", {}).get("const")
            where = f"{path}[{kind}]" if kind else path
            found[where] = {
                key: {"default": REQUIRED if key in table.get("required", ()) else _default(inner)}
                for key, inner in table["properties"].items()
            }
            for key, inner in table["properties"].items():
                visit(f"{where}.{key}", inner)
        for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), schema.get("items")):
            if inner:
                visit(path, inner)

    visit("spec", {"$ref": "Spec"})
    return found


def _default(schema):
    default = schema.get("default")
    return default.get("kind") if isinstance(default, dict) else default


def surface(openapi):
    return {
        "calls": calls(),
        "commands": commands(),
        "routes": routes(openapi),
        "spec": spec_keys(openapi),
        "classes": classes(),
        "variables": variables(),
    }
