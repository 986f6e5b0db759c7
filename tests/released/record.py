"""Records what a release offers, into the folder given.

Run ``python -m tests.released.record tests/released/COMMIT`` in that release's own environment.
A record is made once and never again: a test that fails against it has found a broken promise.
"""

import json
import lzma
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from app.examples import NAMES, example_spec
from app.examples.simulate import simulate
from tests.instances import KINDS, random_instance
from tests.released import programs, stores
from tests.released.surface import surface
from tests.servers import NatsServer, Server

_CALIBRATED = {"radius": {}, "confidence": {}}
_VARIATIONS = {
    "as it is": {},
    "calibrated": _CALIBRATED,
    "window": _CALIBRATED | {"window": 130},
    "anytime": {"radius": {}, "confidence": {"kind": "anytime", "level": 0.9}},
    "cover": _CALIBRATED | {"compression": {"kind": "cover", "omega": 0.02}},
    "bounded": {"radius": {"kind": "bounded"}, "support": {"lower": -500, "upper": 500}},
    "frozen": _CALIBRATED | {"solver": {"target_margin": 1e6}},
}
_SMOOTH = {
    "centroid": _CALIBRATED | {"compression": {"kind": "centroid", "max_atoms": 20}},
    "wide cover": {"compression": {"kind": "cover", "omega": 1.5}, "window": 100},
}


def problems():
    for kind in KINDS:
        for seed in range(100, 108):
            spec, samples = random_instance(kind, seed)
            yield f"{kind} {seed}", spec, [samples]
    for name in NAMES:
        samples = simulate(name, np.random.default_rng(11), 260).round(4)
        smooth = example_spec(name)["cost"]["kind"] in ("portfolio", "quadratic")
        for label, tables in (_VARIATIONS | (_SMOOTH if smooth else {})).items():
            spec = example_spec(name) | {"dimension": samples.shape[1]} | tables
            yield f"{name}, {label}", spec, np.split(samples, [120, 200])
    reference = {"solver": {"method": "reference"}}
    yield "study1, reference", example_spec("study1") | reference, [[[2, -4, 3]], [[-3, 5, 0]]]
    yield from _problems_with_statements()


def _problems_with_statements():
    days = (np.datetime64("2024-01-01") + np.arange(260)).astype(str)
    sales, returns = (simulate(n, np.random.default_rng(5), 260) for n in ("bakery", "stocks"))
    shop, market = example_spec("bakery"), {"cost": {"kind": "mean_cvar"}}
    shop, market = (spec | {"columns": ["a", "b", "c"]} for spec in (shop, market))

    def dated(rows, *parts, **calls):
        return [{"add": [rows[part], days[part]]} | calls for part in parts]

    halves = slice(150), slice(150, 259)
    for kind in ("l1", "l2", "linf", "mahalanobis"):
        for forecast in ("none", "volatility"):
            tables = {"transport": {"kind": kind, "scale": "auto"}, "forecast": {"kind": forecast}}
            yield f"{kind}, {forecast}", market | tables, dated(returns, *halves)
    trading = {"trading": {"cost": 0.001, "max_turnover": 0.8}, "reserve": {}}
    yield "trading", market | trading, dated(returns, *halves, hold=[[0.5, 0.3, 0.2]])
    prices = np.cumprod(1 + returns, axis=0)
    yield "prices", market | {"samples": {"prices": True}}, dated(prices, *halves)
    yield "few holdings", market | {"decision": {"max_holdings": 2}}, dated(returns, *halves)
    rules = {"step": 5, "constraints": ["a + 2*b <= 200"]}
    yield "whole numbers", shop | {"decision": rules}, dated(sales, *halves)
    yield "closed days", shop, dated(sales, *(np.r_[h][np.r_[h] % 7 < 6] for h in halves))
    for repeats in ("keep", "skip", "replace"):
        batches = dated(sales, halves[0]) + dated(sales[::-1], slice(140, 200))
        yield f"repeats, {repeats}", shop | {"samples": {"repeats": repeats}}, batches
    means = np.roll(sales, 7, axis=0)
    batches = [{"add": [sales[h], days[h], means[h]], "expect": [means[h.stop]]} for h in halves]
    yield "given", shop | {"forecast": {"kind": "given"}}, batches


def estimators():
    sales, returns = (simulate(n, np.random.default_rng(6), 260) for n in ("bakery", "stocks"))
    held = {"previous_weights": [0.6, 0.2, 0.2], "transaction_costs": 0.001}
    for arguments in ({}, {"max_weights": 0.4, "budget": None}, held | {"max_turnover": 0.3}):
        yield "RobustPortfolio", arguments, returns
    for arguments in ({}, {"shortage": 4, "period": 7}):
        yield "RobustNewsvendor", arguments, sales


def record_programs(folder, scratch):
    results = {
        name: {"spec": spec, "batches": batches, "results": programs.results(spec, batches)}
        for name, spec, batches in problems()
    }
    _write(folder / "results.json.xz", results)
    fits = [[*fit, programs.predictions(*fit)] for fit in estimators()]
    _write(folder / "estimators.json.xz", fits)
    with Server(scratch) as server:
        offered = surface(server.http.get("/openapi.json").json())
        for name, requests in programs.CONVERSATIONS.items():
            _write(folder / f"{name}.json.xz", programs.conversation(server, requests))
        offered |= {"metrics": programs.metrics(server)}
        offered |= {"examples": {name: example_spec(name) for name in NAMES}}
    _write(folder / "surface.json.xz", offered)


def record_store(folder, scratch, kind):
    """The store's own files, and what the release read back from them."""
    data = scratch / kind
    data.mkdir()
    with NatsServer(data) as nats:
        store = nats.url if kind == "nats" else "onda.db"
        stores.fill(data, store)
        nats.stop()
        with tarfile.open(folder / f"{kind}.tar.xz", "w:xz") as archive:
            name = "jetstream" if kind == "nats" else "onda.db"
            archive.add(data / name, name)
        nats.start()
        with stores.node(data, store) as server:
            stored = stores.contents(server)
            answers = {"stored": stored, "next": stores.carry_on(server, stored)}
    _write(folder / f"{kind}.json.xz", answers)
    shutil.rmtree(data)


def _write(path, content):
    path.write_bytes(lzma.compress(json.dumps(content, default=np.ndarray.tolist).encode()))


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    with tempfile.TemporaryDirectory() as temporary:
        record_programs(target, Path(temporary))
        for store_kind in ("sqlite", "nats"):
            record_store(target, Path(temporary), store_kind)
