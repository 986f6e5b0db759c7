"""Advice on a file, and replays as background jobs."""

import numpy as np
import pytest

from app.examples import example_spec
from app.examples.simulate import simulate
from app.reports.replay import walk_forward
from onda_core.layout.sheet import Sheet
from tests.servers import until

BAKERY = example_spec("bakery")


def finished(server, path, **query):
    def ended():
        state = server.http.get(f"{path}/replay", params=query).json()
        return state["status"] != "running" and state

    return until(ended)


def test_the_job_is_the_commands_replay_and_leaves_the_audit_alone(server):
    path, sales = server.create(BAKERY), simulate("bakery", np.random.default_rng(0), 200)
    assert server.http.post(f"{path}/replay").status_code == 409
    before = server.certify(path, sales)
    assert finished(server, path)["status"] == "none"
    assert server.http.post(f"{path}/replay").status_code == 202
    result = finished(server, path, entry=2)["result"]
    run = walk_forward(BAKERY | {"dimension": 3, "columns": None}, Sheet(sales), 1, lambda *_: None)
    for name, outcomes in run.runs.items():
        assert result[name] == pytest.approx(run.summary(outcomes))
    assert (result["recent"]["after"][-1], result["recent"]["decision"][-1]) == (
        199,
        run.robust[199].result.decision[2],
    )
    assert server.http.get(f"{path}/certificate").json() == before
    (past,) = server.http.get(f"{path}/history?entry=1&after={before['seq'] - 1}").json()["items"]
    assert (past["decision"], past["forecast"]["mean"]) == (
        before["decision"][1:2],
        before["forecast"]["mean"][1:2],
    )


def test_a_job_ends_with_its_stream_and_the_next_gets_its_turn(server, returns):
    slow = server.create({"cost": {"kind": "mean_cvar"}, "decision": {"max_holdings": 3}})
    quick = server.create(BAKERY)
    server.post(slow, returns[:3000])
    server.certify(quick, [[1.0]])
    for path in (slow, quick):
        assert server.http.post(f"{path}/replay").json()["status"] == "running"
    assert server.http.delete(slow).status_code == 204
    assert "too few rows" in finished(server, quick)["message"]


def test_advice_names_the_options_that_post_the_file(server):
    text = "day,item,sold\n" + "".join(
        f"2025-03-{day:02},{item},{day % 5 + 9}\n"
        for day in range(1, 20)
        for item in "ab"
        if day > 1 or item == "a"
    )
    advice = server.http.post("/advice", content=text).json()
    assert (advice["content"], advice["options"]) == ("demand", {"long": "item,sold", "fill": 0})
    path = server.create(advice["spec"])
    server.http.post(f"{path}/samples", params=advice["options"], content=text)
    assert server.samples(path)[:2].tolist() == [[10, 0], [11, 11]]
    assert server.http.post("/advice?content=prices", content="a\n1\n-2\n").status_code == 422
