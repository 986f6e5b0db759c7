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
from tests.released import marks, programs, stores
from tests.released.problems import estimators, problems
from tests.released.surface import surface
from tests.servers import NatsServer, Server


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


def record_marks(folder):
    """Mark each result as exact or an estimate, and name the cause of each failure."""
    found, causes = {}, {}
    for name, case in _read(folder / "results.json.xz").items():
        has_flags = '"sold_out"' in json.dumps(case["batches"])
        found[f"results: {name}"] = marks.estimates_in(case["spec"], has_flags)
        if any(result["status"] == "failed" for result in case["results"]):
            results = programs.results(case["spec"], case["batches"])
            causes[f"results: {name}"] = [result.get("cause") for result in results]
    for name, stream in _read(folder / "sqlite.json.xz")["stored"].items():
        has_flags = bool(stream["certificate"].get("sold_out"))
        found[f"stream: {name}"] = marks.estimates_in(stream["spec"], has_flags)
        if stream["certificate"]["status"] == "failed":
            causes[f"stream: {name}"] = [marks.cause_of(stream["certificate"]["message"])]
    for name, requests in programs.CONVERSATIONS.items():
        if (folder / f"{name}.json.xz").exists():
            found[f"conversation: {name}"] = _estimates_in_conversation(requests)
    if (folder / "estimators.json.xz").exists():
        for k, (name, arguments, *_) in enumerate(_read(folder / "estimators.json.xz")):
            own = ["shape of the ball"] if name == "RobustPortfolio" else []
            own += ["forecast"] if "period" in arguments else []
            found[f"estimator: {k}"] = ["calibrated radius", *own]
    content = {"marks": {k: marks.mark_for(v) for k, v in found.items()}, "causes": causes}
    (folder / "marks.json").write_text(json.dumps(content, indent=1) + "\n")


def _estimates_in_conversation(requests):
    has_flags = any("sold_out" in (body or "") for _, _, body in requests)
    specs = [json.loads(body) for method, path, body in requests if (method, path) == ("PUT", "")]
    return sorted({name for spec in specs for name in marks.estimates_in(spec, has_flags)})


def _read(path):
    return json.loads(lzma.decompress(path.read_bytes()))


def _write(path, content):
    path.write_bytes(lzma.compress(json.dumps(content, default=np.ndarray.tolist).encode()))


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    with tempfile.TemporaryDirectory() as temporary:
        record_programs(target, Path(temporary))
        for store_kind in ("sqlite", "nats"):
            record_store(target, Path(temporary), store_kind)
    record_marks(target)
