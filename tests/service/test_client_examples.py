"""The examples in the client's docstrings, each on the stream of the class's own example."""

import doctest

import pytest

import onda_client

EXAMPLES = {test.name: test for test in doctest.DocTestFinder().find(onda_client) if test.examples}
SETUP = "".join(example.source for example in EXAMPLES["onda_client.Client"].examples)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_gives_what_it_shows(name, server):
    example = EXAMPLES[name]
    example.globs["url"] = server.url
    server.http.delete("/streams/bakery")
    if name.startswith("onda_client.Client."):
        exec(SETUP, example.globs)
    assert not doctest.DocTestRunner().run(example).failed
