"""A real server on Study 2 with default compression, at one and at ten million samples."""

import tempfile
import time

import numpy as np
import orjson
import uvloop

from app.examples import example_spec
from app.examples.simulate import simulate
from benchmarks.common import duration, median_update, table, timed
from benchmarks.load import latencies
from onda_core import Assimilator
from tests.servers import Server

SPEC = example_spec("study2") | {"compression": {}}
BATCH = 10_000


def accuracy() -> list[list[object]]:
    samples, values = simulate("study2", np.random.default_rng(0), 100_000), []
    for kind in ("none", "centroid"):
        onda = Assimilator.from_spec(SPEC | {"compression": {"kind": kind}})
        onda.add(samples)
        values.append(onda.solve().certificate)
    return [
        [f"{values[0]:.2f}", f"{values[1]:.2f}", f"{(values[1] - values[0]) / abs(values[0]):.3%}"]
    ]


def fill(server: Server, path: str, n: int) -> None:
    rng = np.random.default_rng(n)
    while (stored := server.http.get(path).json()["n_received"]) < n:
        body = orjson.dumps(
            {"samples": simulate("study2", rng, min(BATCH, n - stored))},
            option=orjson.OPT_SERIALIZE_NUMPY,
        )
        server.http.post(f"{path}/samples", content=body).raise_for_status()
    server.settled(path, n)


def restart(server: Server, path: str) -> float:
    """From the start of a killed process to a certificate for one more sample."""
    server.kill()
    return timed(lambda: server.start().certify(path, np.zeros((1, 10))))[0]


def measure(server: Server, path: str, n: int) -> list[float]:
    fill(server, path, n)
    live = np.median(uvloop.run(latencies(server.port, path, n, 200)))
    memory = server.memory / 2**20
    time.sleep(0.2)
    restarts = [restart(server, path) for _ in range(3)]
    library = median_update(SPEC, simulate("study2", np.random.default_rng(0), n), 300)[0]
    return [library, live, memory, np.median(restarts)]


if __name__ == "__main__":
    table(["Exact, n = 100,000", "`centroid`", "Difference"], accuracy())
    with tempfile.TemporaryDirectory() as scratch, Server(scratch) as running:
        stream = running.create(SPEC)
        small, large = (measure(running, stream, size) for size in (10**6, 10**7))
    names = {
        "`add` + `solve`": duration,
        "POST to `optimal`": duration,
        "Resident memory": "{:.0f} MiB".format,
        "Restart after `kill -9`": duration,
    }
    rows = (
        [name, show(a), show(b), f"{b / a:.2f}"]
        for (name, show), a, b in zip(names.items(), small, large, strict=True)
    )
    table(["", "n = 1 million", "n = 10 million", "Ratio"], rows)
