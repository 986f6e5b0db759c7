"""The problems whose results are on record: a name, a spec, and what is done to it in turn."""

import numpy as np

from app.examples import NAMES, example_spec
from app.examples.simulate import simulate
from tests import formulas
from tests.instances import KINDS, random_instance
from tests.released.programs import SHOP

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
_FIXED = {"radius": {"kind": "fixed", "value": 0.5}}
_DAYS = (np.datetime64("2024-01-01") + np.arange(260)).astype(str)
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
    yield from _problems_with_formulas()
    yield from _problems_with_stock()
    yield from _problems_with_features()
    yield from _problems_with_layouts()


def _problems_with_statements():
    days = _DAYS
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


def _problems_with_formulas():
    for seed in range(200, 230):
        spec, samples, _ = formulas.random_problem(seed)
        for k, limit in enumerate(spec["limit"]):
            limit["at_most"] = 3.0 * (seed % 4) + k
        yield f"formula {seed}", spec, [samples]

    sales = simulate("newsvendor", np.random.default_rng(7), 160)
    returns = simulate("stocks", np.random.default_rng(7), 260)
    named = {"columns": ["a", "b", "c"]}
    unmet = {"name": "unmet", "formula": "sum(pos(sample - x))", "at_most": 8}
    risk = {"name": "risk", "formula": "-sum(x*sample)", "tail": 0.1, "at_most": 0.02}
    shop = named | {"cost": SHOP["cost"]}
    in_words = {"kind": "formula", "formula": "sum(max(h*(x - sample), 4*(sample - x)))"}
    shared = {"kind": "formula", "formula": "sum(abs(x - sample)) + abs(sum(x) - sum(sample))"}
    for label, radius in (("fixed", _FIXED), ("calibrated", {})):
        for name, spec in {
            "newsvendor in words": named | {"cost": in_words, "constants": {"h": [1, 2, 1]}},
            "shared columns": named | {"cost": shared},
            "shared columns under l2": named | {"cost": shared, "transport": {"kind": "l2"}},
            "fill rate": shop | {"limit": [unmet]},
            "fill rate in whole numbers": shop | {"limit": [unmet], "decision": {"step": 5}},
            "impossible limit": shop | {"limit": [unmet], "decision": {"upper": 40}},
        }.items():
            yield f"{name}, {label}", spec | radius, np.split(sales, [120])
    market = named | {"cost": {"kind": "mean_cvar"}, "limit": [risk]}
    yield "risk limit", market | {"transport": {"kind": "mahalanobis"}}, np.split(returns, [200])
    trading = {"trading": {"cost": 0.001}, "radius": {"kind": "fixed", "value": 0.0005}}
    held = [{"add": [returns], "hold": [[0.5, 0.3, 0.2]]}]
    yield "risk limit with trading", market | trading, held
    stuck = {"trading": {"max_turnover": 0.1}, "decision": {"upper": 0.35}}
    yield "position out of reach", market | trading | stuck, held


def _problems_with_stock():
    sales = simulate("bakery", np.random.default_rng(8), 260)
    shop = SHOP | {"columns": ["a", "b", "c"]}
    weekly = {"kind": "pooled", "period": 7}

    def evenings(lead_time, on_hand=(60, 30, 0)):
        stock = {"on_hand": on_hand, "arriving": [[100, 40, 20]] * lead_time}
        parts = [slice(200), *(slice(k, k + 1) for k in range(200, 205))]
        return [{"add": {"samples": sales[p], "times": _DAYS[p], "stock": stock}} for p in parts]

    for label, radius in (("fixed", _FIXED), ("calibrated", {})):
        for name, (tables, batches) in {
            "no lead time": ({"inventory": {}}, evenings(0)),
            "lead time": ({"inventory": {"lead_time": 2}}, evenings(2)),
            "lead times": ({"inventory": {"lead_time": {"a": 3, "*": 1}}}, evenings(3)),
            "bread": ({"inventory": {"lead_time": 1, "leftover": "lost"}}, evenings(1)),
            "backorders": (
                {"inventory": {"lead_time": 2, "unmet": "backordered"}},
                evenings(2, (60, -5, 0)),
            ),
        }.items():
            yield f"stock, {name}, {label}", shop | tables | radius, batches
    stocked = shop | {"inventory": {"lead_time": 2}}
    for name, tables in {
        "seasonal": {"forecast": {"kind": "seasonal", "period": 7}},
        "pooled": {"forecast": weekly, "reserve": {}, "window": 150},
        "sales": {"forecast": weekly, "samples": {"sales": True}},
        "packs": {"decision": {"step": 6, "constraints": ["a + b + c <= 170"]}},
    }.items():
        yield f"stock, {name}", stocked | tables, evenings(2)


def _problems_with_features():
    rng = np.random.default_rng(9)
    offers = (rng.random((260, 3)) < 0.15).astype(float)
    weather = rng.choice(["sun", "rain"], 260)
    demand = (simulate("bakery", rng, 260) * (1 + offers / 2)).round()
    sold_out = demand >= [170, 70, 30]
    shop = SHOP | {"columns": ["a", "b", "c"]}
    weekly = {"kind": "pooled", "period": 7}
    halves = slice(150), slice(150, 259)

    plain = [{"add": [demand[h], _DAYS[h]]} for h in halves]
    yield "pooled", shop | {"forecast": weekly}, plain
    yield "pooled, two seasons", shop | {"forecast": weekly | {"period": [7, 30.5]}}, plain
    yield "pooled, holidays", shop | {"forecast": weekly | {"holidays": "DE-BY"}}, plain

    def features(rows):
        return {"offer": offers[rows], "weather": weather[rows]}

    batches = [
        {
            "add": {"samples": demand[h], "times": _DAYS[h], "features": features(h)},
            "expect": {"features": features(slice(h.stop, h.stop + 1))},
        }
        for h in halves
    ]
    forecast = weekly | {"features": ["offer", "weather"]}
    yield "pooled, features", shop | {"forecast": forecast}, batches

    sales = np.minimum(demand, [170, 70, 30])
    flagged = [
        {"add": {"samples": sales[h], "times": _DAYS[h], "sold_out": sold_out[h]}} for h in halves
    ]
    yield "sold out", shop | _FIXED, flagged
    yield "sold out, pooled", shop | {"forecast": weekly}, flagged


def _problems_with_layouts():
    rng = np.random.default_rng(10)
    minutes = np.sort(rng.integers(0, 70 * 24 * 60, 400))
    times = (np.datetime64("2024-04-01T00:00") + minutes).astype(str)
    till = {"at": times, "what": rng.choice(["tea", "rye"], 400), "sold": rng.integers(1, 9, 400)}
    shop = SHOP | _FIXED | {"columns": ["tea", "rye"]}
    daily = {"time": "at", "item": "what", "value": "sold", "every": "1d", "absent": 0}
    for name, layout in {
        "till": daily,
        "lines counted": {key: value for key, value in daily.items() if key != "value"},
        "weeks in a zone": daily | {"every": "1w", "zone": "Europe/Berlin", "combine": "mean"},
    }.items():
        yield f"layout, {name}", shop | {"layout": layout}, [{"add_frame": [till]}]
    wide = {"day": ["01.02.2024", "02.02.2024"], "rye": [4, 6], "tea": [9, 7], "note": ["a", "b"]}
    layout = {"time": "day", "time_format": "%d.%m.%Y", "ignore": "note"}
    yield "layout, wide", shop | {"layout": layout}, [{"add_frame": [wide]}]
    across = {"item": ["rye", "tea"], "2024-01": [4, 9], "2024-02": [6, 7], "2024-03": [5, 8]}
    layout = {"across": True, "item": "item"}
    yield "layout, across", shop | {"layout": layout}, [{"add_frame": [across]}]


def estimators():
    sales, returns = (simulate(n, np.random.default_rng(6), 260) for n in ("bakery", "stocks"))
    held = {"previous_weights": [0.6, 0.2, 0.2], "transaction_costs": 0.001}
    for arguments in ({}, {"max_weights": 0.4, "budget": None}, held | {"max_turnover": 0.3}):
        yield "RobustPortfolio", arguments, returns
    for arguments in ({}, {"shortage": 4, "period": 7}, {"shortage": 4, "period": [7, 30.5]}):
        yield "RobustNewsvendor", arguments, sales
