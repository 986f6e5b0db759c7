"""How often a certificate falls below the true expected cost of its decision."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.common import table
from onda_core import Assimilator
from tests.truths import HARDER, LISTED, Truth

SIZES = (30, 100, 300, 3000)
POLICIES: dict[str, dict[str, Any]] = {
    "95": {},
    "99": {"confidence": {"kind": "constant", "level": 0.99}},
    "concentration": {"radius": {"kind": "concentration"}},
    "average": {"radius": {"kind": "fixed", "value": 0.0}},
}


def excesses(truth: Truth, policy: str, streams: int, seed: int) -> np.ndarray:
    """Certificate minus true cost, by stream and n; NaN where ``calibrated`` claims nothing."""
    found = np.full((streams, len(SIZES)), np.nan)
    for stream in range(streams):
        samples = truth.draw(np.random.default_rng([seed, stream]), SIZES[-1])
        onda = Assimilator.from_spec(truth.with_settings(**POLICIES[policy]))
        for column, n in enumerate(SIZES):
            onda.add(samples[onda.n : n])
            result = onda.solve()
            if policy == "average" or result.guarantee != "none":
                found[stream, column] = result.certificate - truth.expected_cost(result)
    return found


def violated(excess: np.ndarray) -> str:
    claimed = excess[~np.isnan(excess)]
    return f"{100 * (claimed < 0).mean():.1f}%" if len(claimed) else "no claim"


def cells(names: list[str], streams: int) -> Iterator[list[object]]:
    problems = LISTED | HARDER
    for name in names:
        seed = list(problems).index(name)
        found = {policy: excesses(problems[name], policy, streams, seed) for policy in POLICIES}
        for column, n in enumerate(SIZES):
            excess = np.median(found["95"][:, column]) / found["average"][:, column].std()
            rates = [violated(found[policy][:, column]) for policy in POLICIES]
            yield [name, n, *rates, "" if np.isnan(excess) else f"{excess:.2f}"]


def paths(names: list[str], streams: int) -> Iterator[list[object]]:
    """Batches of five up to n = 1,000, so that a path's every certificate is checked."""
    for name in names:
        truth, broken, first_claim = (LISTED | HARDER)[name], 0, 0
        for stream in range(streams):
            samples = truth.draw(np.random.default_rng([99, stream]), 1000)
            onda = Assimilator.from_spec(truth.with_settings(confidence={"kind": "anytime"}))
            onda.add(samples[:190])
            claims = []
            for batch in samples[190:].reshape(-1, 5, samples.shape[1]):
                onda.add(batch)
                if (result := onda.solve()).guarantee != "none":
                    claims.append(result)
            broken += any(claim.certificate < truth.expected_cost(claim) for claim in claims)
            first_claim = claims[0].n
        yield [name, first_claim, f"{100 * broken / streams:.1f}%"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=500)
    parser.add_argument("--only", default="", help="problems whose name contains this")
    parser.add_argument("--anytime", action="store_true", help="whole paths instead of cells")
    options = parser.parse_args()
    if options.anytime:
        chosen = [
            name
            for name in LISTED
            if options.only in name and "× 0" not in name and "00" not in name
        ]
        table(
            ["Problem", "First claim", "Paths with any violation"], paths(chosen, options.streams)
        )
    else:
        chosen = [name for name in LISTED | HARDER if options.only in name]
        header = ["Problem", "n", "`calibrated` 95%", "`calibrated` 99%", "`concentration`"]
        table([*header, "Sample average", "Median excess"], cells(chosen, options.streams))
