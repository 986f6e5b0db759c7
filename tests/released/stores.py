"""A store with every kind of stream: how it was filled, and what it must still give."""

import hashlib
import sys
from functools import partial

import numpy as np

from app.examples import example_spec
from tests.released.programs import SHOP, stable
from tests.servers import Server, until

KEYS = {"Idempotency-Key": "older"}, {"Idempotency-Key": "newest"}
CENTURY = 876_000
"""In hours: keys must not expire between the recording and a test."""
OWN_COST = """
class Bowl:
    decision_size = dimension = 1
    def value(self, x, samples): return x @ x + samples @ x - samples[:, 0] ** 2
    def decision_gradient(self, x, samples): return 2 * x + samples
    def sample_gradient(self, x, samples): return x - 2 * samples
"""
_BOWL = {"cost": {"kind": "quadratic", "A": [[1]], "B": [[1]], "C": [[-1]]}}
_HINGE = [{"B": [[1, -1]], "constant": -1}, {"B": [[-2, 1]], "a": [0.5]}]
_FIXED = {"radius": {"kind": "fixed", "value": 0.5}}
# The command line would store the cost's absolute path.
_SERVE_OWN_COST = (
    "from app import server, settings; server.serve(settings.Settings(), "
    f"{ {'cost': {'kind': 'python', 'factory': 'cost.py:Bowl'}} | _FIXED })"
)


def rows(count, width, start=0):
    """Irregular, but repeating, so that a long log packs small."""
    index = np.arange(start, start + count)[:, None] % 251
    return 1 + (index * (37 + 16 * np.arange(width)) + index**2) % 101 / 8


def node(folder, store, command=None):
    (folder / "cost.py").write_text(OWN_COST)
    return Server(folder, command=command, store=store, idempotency_hours=CENTURY)


def fill(folder, store):
    with node(folder, store, [sys.executable, "-c", _SERVE_OWN_COST]) as server:
        server.certify("", rows(5, 1))
        for name, (spec, width, sizes) in {
            "portfolio": (example_spec("portfolio"), 2, (1, 1, 20)),
            "study1": (example_spec("study1"), 3, (10, 10)),
            "mean-cvar": (example_spec("mean-cvar") | {"window": 150}, 3, (120, 60, 60)),
            "news.vendor": (example_spec("newsvendor"), 3, (100, 50)),
            "max-affine": ({"cost": {"kind": "max_affine", "pieces": _HINGE}}, 2, (80, 20)),
            "frozen": (SHOP | _FIXED | {"solver": {"target_margin": 9}}, 2, (30, 30)),
            "failed": ({"cost": {"kind": "quadratic", "B": [[1]]}} | _FIXED, 1, (3,)),
            "centroid": (_BOWL, 1, (150_000, 1, 1)),
            "cover": (_BOWL | {"compression": {"kind": "cover", "omega": 1}}, 1, (110_000, 1, 1)),
            "window": (SHOP | {"window": 200}, 1, (110_000, 1, 1)),
            "empty": (example_spec("study1"), 3, ()),
            "shapeless": (SHOP, 2, ()),
            "alarm": (SHOP, 2, (100, 100)),
            "replaced": (SHOP, 2, (70,)),
            "deleted": (SHOP, 2, (5,)),
        }.items():
            path, n = server.create(spec, name), 0
            for size in sizes:
                server.certify(path, rows(size, width, n))
                n += size
        server.certify("/streams/alarm", 3 * rows(40, 2))
        server.http.put("/streams/replaced", json=SHOP | {"support": {"lower": 0, "upper": 99}})
        server.settled("/streams/replaced", 70)
        server.http.delete("/streams/deleted")
        path = server.create(SHOP, "named")
        server.http.post(f"{path}/samples?wait=30", content="tea,café\n1,2\n3,4", headers=KEYS[0])
        server.post(path, [[5, 6]], headers=KEYS[1], params={"wait": 30})
        _fill_with_edits(server)
        _fill_with_stock(server)
        server.stop()


def _send(server, path, count, start, **beside):
    days = (np.datetime64("1700-01-04") + np.arange(start, start + count)).astype(str)
    body = {"samples": rows(count, 2, start).tolist(), "times": days.tolist()} | beside
    server.http.post(f"{path}/samples?wait=60", json=body).raise_for_status()


def _change(server, method, path, **body):
    server.http.request(method, f"{path}wait=60", json=body or None).raise_for_status()


def _fill_with_edits(server):
    """Times, forecasts, withdrawals, replacements, a position and a change of columns."""
    send, change = partial(_send, server), partial(_change, server)
    weekly = {"forecast": {"kind": "seasonal", "period": 7}, "reserve": {}, "columns": ["a", "b"]}
    path = server.create(SHOP | weekly | {"samples": {"repeats": "replace"}}, "seasonal")
    for count, start in ((90, 0), (1, 90), (1, 91), (3, 90)):
        send(path, count, start)
    change("DELETE", f"{path}/samples?rows=5-7&")
    send(path, 1, 93)

    path = server.create(SHOP | weekly | {"window": 200}, "long-season")
    for count, start in ((110_000, 0), (1, 110_000)):
        send(path, count, start)

    path = server.create(SHOP | {"forecast": {"kind": "given"}, "columns": ["a", "b"]}, "given")
    send(path, 80, 0, forecasts={"mean": rows(80, 2, 3).tolist(), "scale": [1, 2]})
    change("PUT", f"{path}/forecast?", mean=[5, 6])
    send(path, 1, 80)
    change("DELETE", f"{path}/samples?time=1700-01-09&")
    change("PUT", f"{path}/forecast?", mean={"b": 7, "a": 4}, scale=[2, 1])

    market = {"cost": {"kind": "mean_cvar"}, "samples": {"prices": True}, "columns": ["a", "b"]}
    market |= {"transport": {"kind": "mahalanobis"}, "trading": {"cost": 0.01}}
    path = server.create(market, "held")
    send(path, 130, 0)
    change("PUT", f"{path}/position?", position={"a": 0.9, "b": 0.1})
    send(path, 2, 130)

    path = server.create(SHOP | {"columns": ["a", "b"]}, "recast")
    send(path, 70, 0)
    wider = {"columns": ["b", "c", "a"], "samples": {"past": {"c": 3}}}
    server.http.put(path, json=SHOP | wider).raise_for_status()
    server.certify(path, rows(2, 3))


def _fill_with_stock(server):
    """Stock, sold-out flags, features, corrected cells, limits, a layout and a replay."""
    send, change = partial(_send, server), partial(_change, server)
    shop = SHOP | {"columns": ["a", "b"], "inventory": {"lead_time": 2}}
    stock = {"on_hand": [9, 4], "arriving": [[6, 0], [7, 8]]}

    forecast = {"kind": "pooled", "period": 7, "features": ["offer", "weather"]}
    path = server.create(shop | {"forecast": forecast, "samples": {"sales": True}}, "stocked")
    features = {"offer": (rows(120, 2) > 10).astype(int).tolist(), "weather": ["sun", "rain"] * 60}
    send(path, 120, 0, features=features, sold_out=(rows(120, 2) > 13).tolist(), stock=stock)
    change("PUT", f"{path}/forecast?", features={"offer": [1, 0, 0], "weather": ["rain"] * 3})
    send(path, 1, 120, stock=stock)
    change("PATCH", f"{path}/samples?", row=7, column="b", value=2.5)
    change("PATCH", f"{path}/samples?", row=9, column="a", sold_out=True)
    send(path, 1, 121)
    change("PUT", f"{path}/stock?", on_hand={"b": 3}, arriving=[[1, 2], [3, 4], [5, 6]])
    server.http.post(f"{path}/replay").raise_for_status()
    until(lambda: server.http.get(f"{path}/replay").json()["status"] == "done", 120)

    path = server.create(shop | {"window": 200}, "long-stock")
    for count, start in ((110_000, 0), (1, 110_000)):
        send(path, count, start, stock=stock)

    path = server.create(shop | _FIXED, "reordered-stock")
    send(path, 70, 0, stock=stock)
    server.http.put(path, json=shop | _FIXED | {"columns": ["b", "a"]}).raise_for_status()
    send(path, 1, 70)

    # 051b132 gave this stock to the wrong items.
    path = server.create(shop | _FIXED, "renamed-stock")
    send(path, 70, 0, stock={"on_hand": [500, 4]})
    server.http.put(path, json=shop | _FIXED | {"columns": ["z", "b"]}).raise_for_status()
    joined = {"columns": ["c", "z"], "samples": {"past": {"c": "z"}}}
    server.http.put(path, json=shop | _FIXED | joined).raise_for_status()
    send(path, 1, 70)

    unmet = {"name": "unmet", "formula": "sum(pos(sample - x))", "at_most": 1.5}
    in_words = {"kind": "formula", "formula": "sum(abs(x - sample)) + pos(a + b - sum(x))"}
    spec = {"columns": ["a", "b"], "cost": in_words, "limit": [unmet]}
    path = server.create(spec, "limited")
    for count, start in ((100, 0), (5, 100)):
        send(path, count, start)

    layout = {"time": "at", "item": "what", "value": "sold", "every": "1d", "zone": "Asia/Kolkata"}
    path = server.create(SHOP | _FIXED | {"layout": layout | {"absent": 0}}, "till")
    lines = "at,what,sold\n2025-03-01 09:00,tea,2\n2025-03-01 23:50,rye,1\n2025-03-03 10:00,tea,5\n"
    for text in (lines, lines + "2025-03-03 11:00,rye,4\n2025-03-04 08:00,rye,3\n"):
        server.http.post(f"{path}/samples?merge=true&wait=60", content=text).raise_for_status()


def contents(server):
    """All that is stored, as the routes give it."""
    found = {}
    for name in [item["name"] for item in server.http.get("/streams").json()["items"]]:
        path = f"/streams/{name}"
        detail = server.http.get(path).json()
        if detail["n_received"]:
            server.http.get(f"{path}/certificate?min_n={detail['n_received']}&wait=60")
        # A restart solves these two again, which adds to their history.
        limit = 1 if name in ("default", "failed") else 1000
        history = server.http.get(f"{path}/history?limit={limit}").json()["items"]
        found[name] = {key: detail[key] for key in ("spec", "dimension", "columns", "n_received")}
        found[name] |= {
            "samples": hashlib.sha256(server.http.get(f"{path}/samples").content).hexdigest(),
            "timed": hashlib.sha256(server.http.get(f"{path}/samples?times=1").content).hexdigest(),
            "certificate": stable(server.http.get(f"{path}/certificate").json()),
            "history": {str(entry["seq"]): entry for entry in history},
            "recent": _recent(server, path),
            "replay": server.http.get(f"{path}/replay").json(),
        }
    return found


def _recent(server, path):
    """Less the cells that are called wild, which is advice."""
    recent = server.http.get(f"{path}/samples/recent?last=5").json()
    return {key: values for key, values in recent.items() if key != "wild"}


def carry_on(server, stored):
    """Each stream's answer to one more sample, and the answers to repeated keys."""
    repeats = [
        server.post("/streams/named", batch, headers=key).json()
        for batch, key in zip(([[1, 2], [3, 4]], [[5, 6]]), KEYS, strict=True)
    ]
    return {"repeats": repeats} | {
        name: stable(server.certify(f"/streams/{name}", rows(1, stream["dimension"] or 2, 7)))
        for name, stream in stored.items()
    }
