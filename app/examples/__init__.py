"""The built-in example specs.

Each is a TOML file in this folder, which ``example_spec`` reads by name. ``simulate`` draws samples
for them, for the demo, the studies and the tests.
"""

import tomllib
from importlib.resources import files
from typing import Any

NAMES = ("portfolio", "study1", "study2", "mean-cvar", "newsvendor", "stocks", "bakery")


def example_text(name: str) -> str:
    if name not in NAMES:
        raise ValueError(f"there is no example {name!r}; choose from {', '.join(NAMES)}")
    return files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8")


def example_spec(name: str) -> dict[str, Any]:
    return tomllib.loads(example_text(name))
