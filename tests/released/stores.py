"""A store with every kind of stream: how it was filled, and what it must still give."""

import hashlib
import sys

import numpy as np

from app.examples import example_spec
from tests.released.programs import SHOP, stable
from tests.servers import Server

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
        server.stop()


def _fill_with_edits(server):
    """Times, forecasts, withdrawals, replacements, a position and a change of columns."""

    def send(path, count, start, **beside):
        days = (np.datetime64("1700-01-04") + np.arange(start, start + count)).astype(str)
        body = {"samples": rows(count, 2, start).tolist(), "times": days.tolist()} | beside
        server.http.post(f"{path}/samples?wait=60", json=body).raise_for_status()

    def change(method, path, **body):
        server.http.request(method, f"{path}wait=60", json=body or None).raise_for_status()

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
        }
    return found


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
