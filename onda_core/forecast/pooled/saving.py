"""Saving the parts' public attributes, which are arrays, other parts, or tables of either."""

from typing import Any

import numpy as np

from onda_core.arrays import State, nest, unnest


def state_of(part: Any) -> State:
    if isinstance(part, np.ndarray | np.generic | int | float):
        return {"": np.asarray(part)}
    children = _children(part)
    state: State = {"names": np.array(list(children), str)}
    for place, child in enumerate(
        children.values()
    ):  # by place, since a user's name may be anything
        state |= nest(str(place), state_of(child))
    return state


def load_into(part: Any, state: State) -> Any:
    """Returns the part, or the value that is to take its place."""
    if "" in state:
        return state[""].item() if state[""].dtype.kind == "i" and not state[""].ndim else state[""]
    children = _children(part)
    for place, name in enumerate(state["names"].tolist()):
        value = load_into(children.get(name), unnest(str(place), state))
        if isinstance(part, dict):
            part[name] = value
        elif isinstance(part, tuple):
            children[name][...] = value
        elif not isinstance(part, list):
            setattr(part, name, value)
    return part


def _children(part: Any) -> dict[str, Any]:
    if isinstance(part, dict | list | tuple):
        return part if isinstance(part, dict) else {str(k): child for k, child in enumerate(part)}
    return {name: child for name, child in getattr(part, "__dict__", {}).items() if name[0] != "_"}
