"""Advice on a file, and replays as background jobs."""

import numpy as np
import pytest

from app.examples import example_spec
from app.examples.simulate import simulate
from app.reports.figures import Figure, difference
from app.reports.replay import replay_steps, walk_forward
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


def test_a_replay_is_kept_through_a_restart_until_the_spec_changes(start):
    server = start()
    server.certify(path := server.create(BAKERY), simulate("bakery", np.random.default_rng(0), 90))
    server.http.post(f"{path}/replay")
    before = finished(server, path)
    server.kill()
    assert (finished(server.start(), path), before["status"]) == (before, "done")
    server.http.put(path, json=BAKERY | {"window": 70})
    assert finished(server, path)["status"] == "none"


def test_another_node_shows_it(cluster, start):
    one, other = start(store=cluster.url), start(store=cluster.url)
    one.post(path := one.create(BAKERY), simulate("bakery", np.random.default_rng(0), 90))
    one.http.post(f"{path}/replay")
    assert finished(one, path)["result"] == finished(other, path)["result"] != None  # noqa: E711


def test_when_time_runs_out_it_gives_the_rows_that_it_has_done():
    spec = BAKERY | {"dimension": 3, "columns": None}
    sales, seen = simulate("bakery", np.random.default_rng(0), 200), [0]
    steps = replay_steps(spec, Sheet(sales), 1, is_out_of_time=lambda: seen[-1] >= 150)
    with pytest.raises(StopIteration) as stopped:  # noqa: PT012
        while True:
            seen.append(next(steps)[0])
    cut, short = stopped.value.value, walk_forward(spec, Sheet(sales[: seen[-1]]), 1, lambda *_: 0)
    assert cut.overview() == short.overview() | {
        "remarks": [f"time ran out, so the last {200 - seen[-1]} rows are not scored"]
    }


def test_the_noise_is_the_standard_error_of_the_paired_difference():
    rng = np.random.default_rng(0)
    shared, own = rng.normal(0, 50, 3000), rng.normal(0, 1, (40, 3003))
    # Each row's difference is the sum of four draws, which it shares with its neighbours.
    lasting = [np.convolve(draws, np.ones(4), "valid") for draws in own]
    found = [difference(Figure(shared + row), Figure(shared)) for row in lasting]
    assert np.mean([d.standard_error for d in found]) == pytest.approx(4 / 3000**0.5, rel=0.1)
    assert sum(d.is_noise for d in found) >= 35
    assert not difference(Figure(shared + lasting[0] + 0.5), Figure(shared)).is_noise


def test_advice_takes_a_layout_and_shows_the_lines_that_it_cannot_read(server):
    text = "day,shop,rye,offer\n" + "".join(f"2025-03-{d:02},x,{d},{d % 2}\n" for d in range(1, 20))
    query = {"layout": '{"time": "day", "ignore": "shop"}', "features": "offer"}
    advice = server.http.post("/advice", params=query, content=text).json()
    assert (advice["columns"], advice["spec"]["forecast"]["features"]) == (["rye"], ["offer"])
    refusal = server.http.post("/advice", params={"layout": '{"time": "day"}'}, content=text).json()
    assert ("shop" in refusal["detail"], refusal["file"]) == (True, advice["file"])
    assert advice["file"][:2] == [["day", "shop", "rye", "offer"], ["2025-03-01", "x", "1", "1"]]
