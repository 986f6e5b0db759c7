import pytest

from tests.servers import Server


@pytest.fixture(scope="module", params=["sqlite", "nats"])
def node(request, tmp_path_factory):
    """A node on each kind of store."""
    store = request.getfixturevalue("cluster").url if request.param == "nats" else "onda.db"
    with Server(tmp_path_factory.mktemp("node"), store=store) as running:
        yield running
