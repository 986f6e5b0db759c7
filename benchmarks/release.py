"""This checkout's processor time beside an earlier release's: ``python -m benchmarks.release DIR``.

DIR is a checkout of that release. The two take turns, each in a process of its own, and the least
of several rounds is kept. Further arguments choose the problems whose names contain them.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from onda_core import Assimilator
from onda_core.arrays import Matrix

ROUNDS, UPDATES = 5, 60


class Case(NamedTuple):
    """A problem. Its last ``UPDATES`` samples come one at a time."""

    name: str
    spec: dict[str, Any]
    samples: Matrix


def cases() -> Iterator[Case]:
    """Yield a problem for each solver, and for each way through the loop."""
    rng = np.random.default_rng(0)
    demand = rng.gamma(4, rng.permutation(np.geomspace(1, 20, 1000)), (760, 1000))
    returns = 5e-4 + rng.standard_t(4, (1560, 20)) * 0.008 + rng.normal(0, 0.006, (1560, 1))
    shop = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}}
    market, loss = {"cost": {"kind": "mean_cvar"}}, "-sum(x*sample)"
    pooled = {"forecast": {"kind": "pooled", "period": 7}, "inventory": {"lead_time": 2}}
    pieces = [{"B": -slope * np.eye(20), "constant": -0.002 * slope**2} for slope in (1, 3, 6)]
    weights = {"decision": {"lower": 0, "budget": 1}}
    utility = {"cost": {"kind": "max_affine", "pieces": pieces}} | weights
    capped = weights | {"cost": {"kind": "formula", "formula": loss}}
    capped |= {"limit": [{"formula": loss, "tail": 0.05, "at_most": 0.03}]}
    unmet = {"formula": "sum(pos(sample - x)) - 0.05*sum(sample)", "at_most": 0}

    def fixed(radius: float) -> dict[str, Any]:
        return {"radius": {"kind": "fixed", "value": radius}}

    yield Case("Newsvendor, 7 items", shop, demand[:, :7])
    yield Case("Newsvendor, 1,000 items", shop, demand)
    yield Case("Stock under pooled, 7 items", shop | pooled, demand[:, :7])
    yield Case("Stock under pooled, 200 items", shop | pooled, demand[-260:, :200])
    far = {"forecast": {"kind": "pooled", "period": [7, 365.25]}, "inventory": {"lead_time": 14}}
    yield Case("Stock under pooled, lead time 14", shop | far, demand[:, :7])
    yield Case("The paper's portfolio", {"cost": {"kind": "portfolio"}}, returns)
    yield Case("Mean-CVaR", market, returns)
    yield Case("Mean-CVaR, mahalanobis", market | {"transport": {"kind": "mahalanobis"}}, returns)
    box = {"support": {"lower": -0.3, "upper": 0.3}}
    yield Case("Mean-CVaR in a support", market | box | fixed(0.5), returns.clip(-0.3, 0.3))
    yield Case("Three pieces", utility | fixed(1e-3), returns)
    yield Case("Three pieces, l2", utility | fixed(1e-3) | {"transport": {"kind": "l2"}}, returns)
    yield Case("A CVaR limit", capped | fixed(2e-4), returns)
    yield Case("A CVaR limit, calibrated", capped, returns)
    yield Case("A fill rate", shop | {"limit": [unmet]} | fixed(1.0), demand[:, :100])


def measure(case: Case) -> tuple[float, float, float]:
    """Return the seconds for a cold solve and for one update, and the last certificate."""
    began = time.process_time()
    onda = Assimilator.from_spec(case.spec | {"dimension": case.samples.shape[1]})
    onda.add(case.samples[:-UPDATES])
    onda.solve()
    solved = time.process_time()
    for row in case.samples[-UPDATES:]:
        onda.add(row)
        result = onda.solve()
    assert result.status == "optimal", (case.name, result.message)
    return solved - began, (time.process_time() - solved) / UPDATES, result.certificate or 0.0


def in_checkout(folder: Path, words: list[str]) -> dict[str, list[float]]:
    """Measure the chosen problems with the OnDA of that folder."""
    environment = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", __file__, "--measure", *words]
    found: dict[str, list[float]] = json.loads(subprocess.check_output(command, env=environment))
    return found


def main(first: str, *words: str) -> None:
    if first == "--measure":
        chosen = [case for case in cases() if not words or any(w in case.name for w in words)]
        print(json.dumps({c.name: np.min([measure(c), measure(c)], 0).tolist() for c in chosen}))
        return
    folders = Path(first).resolve(), Path(__file__).resolve().parents[1]
    rounds = [[in_checkout(folder, list(words)) for folder in folders] for _ in range(ROUNDS)]
    print("| Problem | An update | Update ÷ the release's | Cold solve ÷ the release's |")
    print("|---|---|---|---|")
    for name in rounds[0][0]:
        then, now = np.min([[found[name] for found in pair] for pair in rounds], axis=0)
        cold, update, certificate = now / then
        remark = "" if abs(certificate - 1) < 1e-6 else f" (certificate × {certificate:.3f})"
        print(f"| {name}{remark} | {1e3 * now[1]:.2f} ms | {update:.2f} | {cold:.2f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
