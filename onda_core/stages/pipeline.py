"""The stages of one stream, put together: building them, saving them, and describing them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from onda_core.arrays import Vector
from onda_core.errors import SpecError
from onda_core.forecast.sold_out import SoldOut
from onda_core.intake.batch import Batch
from onda_core.model.ball import Support
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.position import Position, read_position
from onda_core.model.problem import Problem
from onda_core.names import Names
from onda_core.snapshot import pack, unpack
from onda_core.spec.inventory import horizons_of, shelves_of
from onda_core.spec.tables import Tables
from onda_core.stages.atoms import AtomStage
from onda_core.stages.audit import AuditStage
from onda_core.stages.forecast import ForecastStage
from onda_core.stages.net_demand import NetDemandStage
from onda_core.stages.radius import RadiusStage
from onda_core.stages.samples import SampleStage
from onda_core.stages.solver import SolverStage
from onda_core.stages.stock import StockStage


class Pipeline:
    """A snapshot holds what the log determines, and progress what depends on when samples came."""

    def __init__(self, tables: Tables) -> None:
        if tables.window is not None and tables.window < 1:
            raise SpecError("window must be at least 1")
        self.tables = tables
        self.columns: Names = None if tables.columns is None else tuple(tables.columns)
        problem = Problem.build(
            tables.cost, tables.decision, tables.support, tables.transport, tables.solver,
            self.columns, tables.constants, tables.limit,
        )  # fmt: skip
        self.cost, self.support = problem.cost, problem.support
        self.dimension = m = problem.cost.dimension
        tables.samples.check_support(self.support)
        self.shelves = shelves = shelves_of(tables, self.cost)
        if shelves:  # the samples' support is not that of net demand
            problem = replace(problem, support=Support().build(m))
        self.takes_sales = isinstance(self.cost, Newsvendor)
        is_pooled = self.takes_sales and tables.forecast.kind == "pooled"
        self.problem = problem = replace(problem, is_by_item=is_pooled)
        self.zone = zone = tables.layout.clock if tables.layout else None

        self.samples = SampleStage(m, tables.samples.prices, tables.window, zone)
        sold_out = SoldOut(m, tables.window, tables.solver.seed) if self.takes_sales else None
        self.horizons = horizons = horizons_of(shelves, tables.forecast.kind)
        model = tables.forecast.build(m, zone, horizons, shelves.longest + 1 if shelves else 1)
        self.forecast = ForecastStage(model, m, zone, sold_out, horizons)
        self.solver = SolverStage(problem, Position(problem, tables.trading, self.entry_names))
        self.audit = AuditStage(problem, tables.reserve, model is not None, shelves)
        self.stock = shelves and StockStage(shelves, tables.samples.sales, model, zone)
        if self.stock:
            self.radius = RadiusStage(
                problem, tables.radius, tables.confidence, tables.window, shelves
            )
            self.atoms: AtomStage | NetDemandStage = NetDemandStage(
                problem, self.support, self.stock, model, horizons, tables.window,
                self.radius.fewest_paths,
            )  # fmt: skip
            return
        if model:  # now, so that a spec that cannot take errors is refused now
            self._begin(of_errors=True)
        self._begin(self.forecast.has_begun)

    @property
    def n(self) -> int:
        """Rows of the log, whether or not they count."""
        return self.samples.n

    @property
    def entry_names(self) -> Names:
        return self.tables.decision.entry_names(
            self.columns, self.cost.decision_size, self.dimension
        )

    @property
    def decision_columns(self) -> Names:
        """The names of the decision's entries, if they are the user's."""
        is_named = self.tables.decision.names or self.cost.decision_size == self.dimension
        return self.entry_names if is_named else None

    def check(self, batch: Batch) -> None:
        self.tables.samples.check(batch.rows, self.support, self.columns)

    def read_position(self, given: Any) -> Vector:
        return read_position(given, self.cost.decision_size, self.entry_names)

    def hidden_cost(self) -> float:
        """The mean cost of the demand that has been assumed above sold-out cells."""
        sold_out = self.forecast.sold_out
        if not (sold_out and sold_out.share and isinstance(self.cost, Newsvendor)):
            return 0.0
        return float(self.cost.shortage @ sold_out.hidden)

    def follow_forecast(self) -> None:
        """Once a forecast has begun, its errors take the samples' place."""
        if self.forecast.has_begun and not (self.stock or self.atoms.of_errors):
            self._begin(of_errors=True)

    def _begin(self, of_errors: bool) -> None:
        tables = self.tables
        self.radius = RadiusStage(self.problem, tables.radius, tables.confidence, tables.window)
        self.atoms = AtomStage(self.problem, tables.compression, tables.window, of_errors)

    def describe(self) -> dict[str, Any]:
        """The certificate's fields that say nothing of a decision."""
        samples, forecast = self.samples, self.forecast
        notes = samples.notes(self.columns) + self.solver.position.notes() + forecast.notes()
        notes += (
            self.atoms.notes() + self.audit.notes() + (self.stock.notes() if self.stock else [])
        )
        return {
            "n": samples.n,
            "n_used": self.atoms.n_used,
            "columns": self.decision_columns,
            "as_of": samples.as_of,
            "retracted": samples.withdrawn,
            "notes": list(dict.fromkeys(notes)),
            "sold_out": forecast.sold_out.share if forecast.sold_out else 0.0,
            "forecast": forecast.describe(),
            "reserve": self.audit.reserve,
            "inventory": self.stock and self.stock.describe(),
        }

    def snapshot(self, context: bytes) -> bytes | None:
        """None if the samples themselves are no larger. ``context`` should identify the spec."""
        stages = self.samples, self.stock, self.forecast, self.atoms, self.radius
        state = {key: array for stage in stages if stage for key, array in stage.state().items()}
        small = sum(array.nbytes for array in state.values()) <= 4 * self.n * self.dimension
        return pack(state, context) if small else None

    def restore(self, snapshot: bytes, context: bytes) -> bool:
        """Take a snapshot in place of its samples. One that is damaged or foreign is ignored."""
        if (state := unpack(snapshot, context)) is None:
            return False
        self.forecast.load(state)
        self.follow_forecast()
        for stage in (self.samples, self.stock, self.atoms, self.radius):
            if stage:
                stage.load(state)
        return True

    def progress(self) -> dict[str, Any]:
        return self.audit.state() | {"n": self.n, "frozen": self.solver.is_pinned}

    def resume(self, progress: Mapping[str, Any]) -> None:
        """Call this once the log has been played up to where ``progress`` was taken."""
        self.solver.is_pinned = progress["frozen"]
        self.audit.load(progress)
        if self.audit.current:
            self.solver.start_at(self.audit.current.x)
