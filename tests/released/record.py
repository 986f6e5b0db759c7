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
    "bounded": {"radius": {"kind": "bounded"}, "support": {"lower": -200, "upper": 200}},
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
            yield f"{name}, {label}", example_spec(name) | tables, np.split(samples, [120, 200])
    reference = {"solver": {"method": "reference"}}
    yield "study1, reference", example_spec("study1") | reference, [[[2, -4, 3]], [[-3, 5, 0]]]


def record_programs(folder, scratch):
    results = {
        name: {"spec": spec, "batches": batches, "results": programs.results(spec, batches)}
        for name, spec, batches in problems()
    }
    _write(folder / "results.json.xz", results)
    with Server(scratch) as server:
        offered = surface(server.http.get("/openapi.json").json())
        _write(folder / "conversation.json.xz", programs.conversation(server))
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
