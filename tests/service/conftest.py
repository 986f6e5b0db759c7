import pytest

from tests.servers import Server


@pytest.fixture(scope="module", params=["sqlite", "nats"])
def node(request, new_folder):
    """A node on each kind of store."""
    store = request.getfixturevalue("cluster").url if request.param == "nats" else "onda.db"
    with Server(new_folder(), store=store) as running:
        yield running
