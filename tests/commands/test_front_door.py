"""From a file to a spec, and on to decisions."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from app.advice.proposal import Proposal
from app.advice.survey import survey
from app.examples import example_spec
from app.reports.replay import walk_forward
from app.tables.options import ReadOptions
from app.tables.read import read_table
from benchmarks import datasets
from onda_core import Assimilator
from onda_core.layout.sheet import Sheet
from tests.servers import onda


def replayed(frame, tmp_path, *options):
    frame.to_csv(tmp_path / "data.csv")
    (tmp_path / "spec.toml").write_text(onda("init", "data.csv")[1])
    code, out, error = onda("replay", "spec.toml", "data.csv", "--json", *options)
    assert code == 0, error
    return json.loads(out)


def test_init_then_replay_on_a_restaurants_demand(tmp_path):
    run = replayed(datasets.shop("yaz").sales, tmp_path)
    robust, average = run["robust"], run["sample_average"]
    assert robust["realised"] <= 0.78 * average["realised"]
    assert robust["realised"] <= robust["promised"] <= 1.25 * robust["realised"]
    assert run["without_forecast"]["realised"] == pytest.approx(average["realised"])
    assert [(p["label"], p["broken"]) for p in run["periods"]][1:3] == [
        ("2014 Q1", False),
        ("2014 Q2", False),
    ]


def test_init_then_replay_on_prices(tmp_path, prices):
    run = replayed(prices[-1500:], tmp_path)
    risks = [run[name]["cvar"] - run[name]["mean_return"] for name in ("robust", "sample_average")]
    assert risks[0] <= 1.01 * risks[1]
    assert run["robust"]["realised"] <= 0.92 * run["without_forecast"]["realised"]


def with_a_gap(frame):
    frame = frame.copy()
    frame.iloc[40, 1] = np.nan
    return frame


YEARS = [7, 365.25]
FILES = {
    "prices": (lambda p, d: p.to_csv(), "prices", {}, None),
    "one price": (lambda p, d: p[["KO"]].to_csv(index=False), "prices", {}, None),
    "prices with a gap": (
        lambda p, d: with_a_gap(p).to_csv(),
        "prices",
        {"prices": True, "skip_missing": True},
        None,
    ),
    "returns in percent": (lambda p, d: (100 * p.pct_change()[1:]).to_csv(), "returns", {}, None),
    "demand without dates": (lambda p, d: d.to_csv(index=False), "demand", {}, 7),
    "steady, large demand": (lambda p, d: (d / 3 + 500).to_csv(), "demand", {}, YEARS),
    "shuffled demand": (
        lambda p, d: d.sample(frac=1, random_state=0).to_csv(index=False),
        "demand",
        {},
        None,
    ),
    "weather beside demand": (
        lambda p, d: d.iloc[:, :2].assign(temperature=-1.5, is_holiday=0).to_csv(),
        "demand",
        {"columns": "calamari,fish"},
        YEARS,
    ),
    "an item that starts late": (
        lambda p, d: d.assign(fish=d["fish"][500:]).to_csv(),
        "demand",
        {"fill": 0},
        YEARS,
    ),
    "years out of order": (
        lambda p, d: pd.concat([d[400:], d[:400]]).to_csv(),
        "demand",
        {},
        YEARS,
    ),
    "items in rows": (lambda p, d: d[:100].T.to_csv(), "demand", {"transpose": True}, 7),
}


@pytest.mark.parametrize("name", FILES)
def test_the_guess_and_its_spec_suit_the_file(name, prices):
    write, content, options, period = FILES[name]
    data = write(prices[-300:], datasets.shop("yaz").sales).encode()
    found = survey(data, ReadOptions(), None)
    spec = tomllib.loads(Proposal(found).toml("a\nb.csv"))
    assert (found.content, found.query) == (content, options)
    assert spec.get("forecast", {}).get("period") == period
    features = ["temperature", "is_holiday"] if name == "weather beside demand" else None
    assert spec.get("forecast", {}).get("features") == features
    is_dated = name not in ("demand without dates", "shuffled demand", "one price")
    assert (found.table.times is not None) == is_dated
    assert not is_dated or (np.diff(found.table.times) > 0).all()
    again = read_table(data, ReadOptions(spec=spec, **found.flags))
    assert again.rows.tolist() == found.table.rows.tolist()
    library = Assimilator.from_spec(spec | {"dimension": found.table.rows.shape[1]})
    library.add(found.table.rows)
    result = library.solve()
    assert (result.status, result.confidence) == ("optimal", 0.95)


def test_forecasts_and_a_position_come_from_files(tmp_path, server):
    days = pd.date_range("2025-01-01", periods=101, name="date")
    means = pd.DataFrame(np.random.default_rng(0).uniform(50, 99, (101, 2)), days, ["a", "b"])
    (means[:100] + 3).to_csv("sales.csv")
    means.iloc[::-1, ::-1].to_csv("forecasts.csv")
    (tmp_path / "held.csv").write_text("item,units\nb,7\na,0\n")
    (tmp_path / "spec.json").write_text(
        json.dumps(example_spec("bakery") | {"forecast": {"kind": "given"}})
    )
    beside = "--forecasts", "forecasts.csv", "--json", "--position"
    solved = json.loads(onda("solve", "spec.json", "sales.csv", *beside, "held.csv")[1])
    send = "send", "sales.csv", "--spec", "spec.json", "--stream", "given", *beside
    mistyped = onda(*send, "c=7", url=server.url)
    assert (mistyped[0], server.http.get("/streams/given").json()["n_received"]) == (2, 0)
    sent = onda(*send, "b=7", url=server.url)
    for result in (solved, json.loads(sent[1])["result"]):
        assert result["trade"] == pytest.approx(np.add([3, -4], means.iloc[-1].to_numpy()))
    run = json.loads(onda("replay", "spec.json", "sales.csv", *beside, "0,7")[1])
    assert run["robust"]["realised"] == pytest.approx(0, abs=1e-9)
    assert "has no forecast" in onda("solve", "spec.json", "sales.csv")[2]


def test_a_replay_carries_its_position_forward_and_pays_for_its_trades(returns):
    days = returns.to_numpy()[:160, :4]
    spec = {
        "cost": {"kind": "mean_cvar"},
        "trading": {"cost": 0.001},
        "dimension": 4,
        "columns": None,
    }
    spec["transport"] = {"kind": "mahalanobis"}
    run = walk_forward(spec, Sheet(days), 1, lambda *_: None)
    for outcomes in run.runs.values():
        books = np.array([outcomes[row].result.decision for row in range(99, 160)])
        drifted = books[:-1] * (1 + days[99:159])
        traded = np.abs(books[1:] - drifted / drifted.sum(axis=1, keepdims=True)).sum(axis=1)
        summary = run.summary(outcomes)
        assert summary["traded"] == pytest.approx(traded.mean())
        assert summary["net_return"] == pytest.approx(
            ((books[1:] * days[100:]).sum(axis=1) - traded / 1000).mean()
        )
    assert run.summary(run.robust)["traded"] < run.summary(run.runs["without_trading"])["traded"]


def test_a_position_with_no_entries_is_refused(server):
    spec, rows = '[cost]\nkind = "mean_cvar"', b"0.01,0.02\n-0.01,0.03\n"
    Path("spec.toml").write_text(spec)
    target = "--url", server.url, "--stream", "no-entries", "--spec", "spec.toml"
    for command in (("solve", "spec.toml", "-"), ("send", "-", *target)):
        code, _, error = onda(*command, "--position", "\n", stdin=rows)
        assert (code != 0, "position" in error) == (True, True)
    assert server.http.get("/streams/no-entries").json()["n_received"] == 0
