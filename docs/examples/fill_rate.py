"""A restaurant's least waste while it meets 95% of demand. The data come with ``ddop2``."""

from importlib.metadata import distribution

import pandas as pd

from onda_core import Assimilator

demand = pd.read_csv(distribution("ddop2").locate_file("ddop2/datasets/data/yaz_target.csv"))
onda = Assimilator.from_spec({
    "columns": list(demand),
    "cost": {"kind": "formula", "formula": "sum(pos(x - sample))"},
    "limit": [
        {"name": "unmet", "formula": "sum(pos(sample - x)) - 0.05*sum(sample)", "at_most": 0}
    ],
    "decision": {"lower": 0},
    "forecast": {"kind": "seasonal", "period": 7},
})  # fmt: skip
onda.add(demand)
result = onda.solve()
print(f"{result.status}: at most {result.certificate:.1f} portions are left over")
print(result.limits, dict(zip(demand, result.decision.round(1).tolist(), strict=True)), sep="\n")
