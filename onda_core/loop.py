"""The OnDA loop, to be read beside the paper's listing of it.

    log ── samples ── forecast ── atoms ── radius ── solver ── certificate
              └───────────────────── audit ───────────────────────┘

``take`` is its "new data arrives", and ``period`` its loop for one n. ``stages.pipeline`` builds
and saves the stages, and ``steps`` runs a period bit by bit.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from onda_core.arrays import Matrix
from onda_core.confidence.policy import Claim
from onda_core.errors import VoidedError
from onda_core.extensions import order_against_stock, under_limits
from onda_core.intake.batch import Batch
from onda_core.intake.features import read_features
from onda_core.report import verdict
from onda_core.spec.parse import parse_spec
from onda_core.spec.tables import Tables
from onda_core.stages.net_demand import NetDemandStage
from onda_core.stages.radius import CALIBRATING
from onda_core.stages.solver import Solution, SolverStage
from onda_core.steps import Stepper


class Loop(Stepper):
    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self:
        return cls(Tables(**parse_spec(spec).build()))

    def take(self, batch: Batch, span: int | None = None) -> None:
        """Take in checked rows. They are what counts of the log's next ``span`` rows."""
        samples = self.samples.add(batch, batch.size if span is None else span)
        if samples.size:
            samples = self.stock.add(samples) if self.stock else samples
            self.audit.add(samples)
            for observed in self.forecast.add(samples):
                self.follow_forecast()
                if len(observed.rows):
                    self.atoms.add(observed)  # the paper's I-Cover
                    self.radius.add(observed)
        self.begin_period()

    def add(self, rows: Matrix) -> None:
        self.check(batch := Batch(np.array(rows, float, order="C", ndmin=2)))
        self.take(batch)

    def expect(self, forecast: Matrix) -> None:
        self.forecast.expect(forecast)
        self.begin_period()

    def foresee(self, features: dict[str, Any]) -> None:
        if self.forecast.model:
            self.forecast.model.foresee(read_features(features, None, self.dimension, None, None))
        self.begin_period()

    def hold(self, position: Matrix) -> None:
        if position.size == self.cost.decision_size:  # or it was given under another spec
            self.solver.hold(position.ravel())
        self.begin_period()

    def restock(self, stock: Matrix) -> None:
        if self.stock:
            self.stock.restate(stock)
        self.begin_period()

    def period(self) -> Iterator[None]:
        self.status, self.message = "solving", self.forecast.waiting_for
        if self.message or not self.atoms.n:
            self.status = "waiting"
            return self.retract()
        if obstacle := self.solver.position.obstacle:
            raise VoidedError(obstacle)
        if isinstance(self.atoms, NetDemandStage):
            return (yield from order_against_stock(self, self.atoms))

        if self.radius.needs_refit:
            if not (self.solution or self.problem.limits):  # something valid to show meanwhile
                self.publish(next(self.solutions(self.solver, CALIBRATING)))
            self.solver.suggest((yield from self.radius.refit()))

        for solution in self.certify(self.solver, held_out=not self.solver.is_pinned):
            if solution and solution is not self.solution and not solution.bounds.breaks_a_limit:
                self.publish(solution)
            yield None  # here new data may cancel the period

        assert solution is not None
        self.solver.pin_if_final(solution)  # the paper's termination
        is_final = self.solver.is_pinned
        self.status = "final" if is_final else verdict(solution.bounds, self.problem.settings)

    def certify(self, solver: SolverStage, held_out: bool) -> Iterator[Solution | None]:
        """Solve at the radius that βₙ calls for; and again, should that prove too small."""
        hidden, x = self.hidden_cost(), solver.method.x
        claim: Claim | None = self.radius.claim(self.atoms, self.forecast, hidden, x)
        if claim and (joint := self.radius.joint):
            yield (yield from under_limits(self, joint, solver, claim))
            return
        while claim:
            for solution in self.solutions(solver, claim):
                yield solution
            claim = self.radius.widened(claim, solution.ball, solution.bounds, held_out)
