"""The paper's two experiments."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from app.examples import example_spec
from app.examples.simulate import STUDY_1, STUDY_2, Mixture
from onda_core.arrays import Matrix
from onda_core.loop import Loop
from onda_core.model.costs.base import Cost

STEPS_PER_PERIOD = 200
"""The next sample interrupts the solver after this many steps, as the paper's clock does."""


class Setup(NamedTuple):
    mixture: Mixture
    samples: int
    omega: float
    diameter: float
    reuse_tolerance: float

    def compression(self, covered: bool) -> dict[str, Any]:
        return {"kind": "cover", "omega": self.omega} if covered else {"kind": "none"}


# The paper does not give M or ε_SA.
SETUPS = {1: Setup(STUDY_1, 200, 1.5, 10.0, 1e-5), 2: Setup(STUDY_2, 500, 5.0, 50.0, 20.0)}


@dataclass
class Run:
    """One entry per n in each list."""

    method: str
    covered: bool
    seconds: float = 0.0
    certificates: list[float] = field(default_factory=list)
    atoms: list[int] = field(default_factory=list)
    subproblems: list[int | None] = field(default_factory=list)
    settled: int = 0

    @property
    def name(self) -> str:
        return self.method + (" with I-Cover" if self.covered else "")


@dataclass
class Study:
    number: int
    samples: Matrix
    centres: Matrix
    best_cost: float
    runs: list[Run]

    def errors(self, run: Run) -> list[float]:
        return [(value - self.best_cost) / abs(self.best_cost) for value in run.certificates]

    def to_dict(self) -> dict[str, Any]:
        runs = [vars(run) | {"relative_errors": self.errors(run)} for run in self.runs]
        return {"study": self.number, "best_cost": self.best_cost, "runs": runs}


def best_cost(number: int) -> float:
    """J*, in closed form from the mixture's moments."""
    mixture = SETUPS[number].mixture
    return _cost(number).least_expected(mixture.mean, mixture.second_moment)


def _cost(number: int) -> Cost:
    return Loop.from_spec(example_spec(f"study{number}")).cost


def run_study(
    number: int, seed: int, count: int | None, on_progress: Callable[[str, int, int], None]
) -> Study:
    setup, spec, rng = SETUPS[number], example_spec(f"study{number}"), np.random.default_rng(seed)
    samples = setup.mixture.draw(rng, count or setup.samples)
    spec["decision"] = {"initial": rng.uniform(-10, 10, _cost(number).decision_size)}
    solver = {
        "certificate_tolerance": 1e-5,
        "decision_tolerance": 1e-4,
        "reuse_tolerance": setup.reuse_tolerance,
        "diameter": setup.diameter,
    }
    runs = [Run(method, covered) for method in ("reference", "auto") for covered in (False, True)]
    for run in runs:
        compression = setup.compression(run.covered)
        tables = {"solver": solver | {"method": run.method}, "compression": compression}
        onda, began = Loop.from_spec(spec | tables), time.perf_counter()
        for sample in samples:
            onda.add(sample)
            *_, result = islice(onda.steps(), STEPS_PER_PERIOD)
            assert result.certificate is not None
            run.certificates.append(result.certificate)
            run.atoms.append(result.atoms)
            run.subproblems.append(onda.solver.method.subproblems)
            run.settled += result.settled
            on_progress(run.name, onda.n, len(samples))
        run.seconds = time.perf_counter() - began
    return Study(number, samples, onda.atoms.ball(0.0, None).points, best_cost(number), runs)
