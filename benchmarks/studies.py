"""The paper's two studies under ``auto``: medians over seeds, where ``onda study`` shows one."""

import numpy as np

from app.examples import example_spec
from app.reports.study import SETUPS, best_cost
from benchmarks.common import table
from onda_core import Assimilator

SEEDS = 41


def medians(number: int, covered: bool) -> list[object]:
    setup, best, found = SETUPS[number], best_cost(number), []
    spec = example_spec(f"study{number}") | {"compression": setup.compression(covered)}
    for seed in range(SEEDS):
        samples = setup.mixture.draw(np.random.default_rng(seed), setup.samples)
        onda = Assimilator.from_spec(spec)
        errors = []
        for rows in (samples[:10], samples[10:]):
            onda.add(rows)
            result = onda.solve()
            errors.append((result.certificate - best) / abs(best))
        found.append([result.atoms, result.radius, *errors])
    atoms, radius, early, late = np.median(found, axis=0)
    name = f"Study {number}" + (" with I-Cover" if covered else "")
    return [name, f"{atoms:.0f}", f"{radius:.2f}", f"{early:.0%}", f"{late:.0%}"]


if __name__ == "__main__":
    header = ["", "Atoms", "Radius", "Error at n = 10", "Error at the end"]
    table(header, (medians(number, covered) for number in SETUPS for covered in (False, True)))
