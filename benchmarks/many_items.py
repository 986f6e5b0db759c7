"""One timing for ``benchmarks.orders``, which runs this file under any checkout.

Its arguments are the number of items, the forecast's kind, and "daily" or "weekly". It prints the
seconds for the first orders and for those of a later order day. With "memory" as a fourth argument
it prints the peak memory in MiB instead, because tracing that slows the work down.
"""

import json
import sys
import time
import tracemalloc

import numpy as np

from onda_core import Assimilator

ROWS, SUPPLIERS = 364, 50


def main(items: int, forecast: str, terms: str, measure: str = "time") -> None:
    rng = np.random.default_rng(0)
    means = rng.permutation(np.geomspace(0.3, 30, items))
    rows = rng.poisson(means, (ROWS + 7, items)).astype(float)
    times = np.datetime64("2024-01-08") + np.arange(ROWS + 7)  # the first order day is a Monday
    spec = {
        "dimension": items,
        "cost": {"kind": "newsvendor", "holding": 0.05, "shortage": 2},
        "forecast": {"kind": forecast} | ({"period": 7} if forecast == "pooled" else {}),
        "decision": {"step": 1},
        "inventory": {"lead_time": 2},
    }
    if terms == "weekly":  # all on the same day, which is the most work
        own = {"delivery_days": ["Wed"], "fee": 25, "minimum": 400}
        spec["supplier"] = {f"s{k}": own for k in range(SUPPLIERS)}
        spec["inventory"]["supplier"] = [f"s{i % SUPPLIERS}" for i in range(items)]
    if measure == "memory":
        tracemalloc.start()

    def orders(days: slice) -> float:
        began = time.process_time()
        onda.add(rows[days], times[days])
        onda.stock(np.ceil(means), [np.rint(means)] * 2)
        result = onda.solve()
        assert result.status == "optimal", result.message
        assert np.count_nonzero(result.decision) > items / 2
        return time.process_time() - began

    onda = Assimilator.from_spec(spec)
    first = orders(slice(ROWS))
    onda.add(rows[ROWS:-1], times[ROWS:-1])
    later = orders(slice(ROWS + 6, None))
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    print(json.dumps(peak if measure == "memory" else [first, later]))


if __name__ == "__main__":
    main(int(sys.argv[1]), *sys.argv[2:])
