"""Streams that are solved in a further process."""

import numpy as np
import psutil
import pytest

from onda_core import Assimilator
from tests.servers import Server, until

pytestmark = pytest.mark.xdist_group("helpers")
SPEC = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}, "dimension": 2}
DEMAND = np.random.default_rng(0).gamma(4, 5, (140, 2))


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """Its own process has all the streams that it takes."""
    with Server(tmp_path_factory.mktemp("helpers"), helpers=1) as server:
        for _ in range(8):
            server.certify(server.create(SPEC), DEMAND[:5])
        assert len(server.processes) == 1
        yield server


def expected(rows):
    onda = Assimilator.from_spec(SPEC)
    onda.add(rows)
    return onda


def test_a_helper_gives_the_librarys_results_and_refusals(busy):
    busy.certify(path := busy.create(SPEC), DEMAND[:130])
    assert len(busy.processes) == 2
    for row in DEMAND[130:]:
        result = busy.certify(path, [row])
    onda = expected(DEMAND)
    assert result["certificate"] == pytest.approx(onda.solve().certificate, rel=1e-9)
    assert result["audit"]["scored"] == 10

    own = busy.http.post(f"{path}/evaluate", json={"decision": [9, 9]}).json()
    assert own["certificate"] == pytest.approx(onda.evaluate([9, 9]).certificate, rel=1e-9)
    assert sum(busy.http.get(f"{path}/worst-case").json()["weights"]) == pytest.approx(1)
    refusal = busy.http.post(f"{path}/evaluate", json={"decision": [9]})
    assert (refusal.status_code, "2 finite numbers" in refusal.text) == (422, True)


def test_a_helper_that_dies_loses_nothing(busy):
    busy.certify(path := busy.create(SPEC), DEMAND[:130])
    before = busy.certify(path, DEMAND[130:135])
    busy.processes[1].kill()
    until(lambda: "helper_ended" in busy.log)
    assert busy.http.get(f"{path}/worst-case").is_success
    after = busy.certify(path, DEMAND[135:])
    assert after["certificate"] == pytest.approx(expected(DEMAND).solve().certificate, rel=1e-9)
    assert (after["audit"]["scored"], after["seq"] > before["seq"]) == (10, True)


def test_a_helper_ends_with_its_server(busy):
    busy.certify(busy.create(SPEC), DEMAND)
    helper = busy.processes[1]
    busy.kill()
    until(lambda: not helper.is_running() or helper.status() == psutil.STATUS_ZOMBIE)
