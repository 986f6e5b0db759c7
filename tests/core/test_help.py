"""``help()`` is enough to use what is public."""

import inspect
import re

import pytest

import onda_client
import onda_core
from onda_core import estimators

CLASSES = [
    getattr(module, name)
    for module in (onda_core, estimators, onda_client)
    for name in module.__all__
]
IN_USE = (
    onda_core.Assimilator,
    *(getattr(estimators, name) for name in estimators.__all__),
    onda_client.Client,
)
METHODS = [
    getattr(owner, name)
    for owner in IN_USE
    for name in vars(owner)
    if not name.startswith("_") and inspect.isroutine(getattr(owner, name))
    if getattr(owner, name).__module__ == owner.__module__
]


@pytest.mark.parametrize("public", CLASSES + METHODS, ids=lambda public: public.__qualname__)
def test_it_names_its_arguments_and_has_an_example(public):
    assert "Examples\n" in public.__doc__
    is_made_by_users = public not in (onda_core.ConcaveCost, onda_client.ClientError)
    if is_made_by_users and not (inspect.isclass(public) and issubclass(public, Exception)):
        arguments = inspect.signature(public).parameters.keys() - {"self", "kind"}
        assert arguments <= set(re.findall(r"\w+", public.__doc__))
