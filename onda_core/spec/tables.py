"""A spec as objects."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from onda_core.atoms.compression import Compression
from onda_core.confidence.policy import Radius
from onda_core.confidence.reserve import Reserve
from onda_core.confidence.schedules import Confidence
from onda_core.forecast.table import Forecast
from onda_core.intake.settings import Samples
from onda_core.intake.zone import Zone
from onda_core.inventory.table import Inventory, Supplier
from onda_core.layout.table import Layout
from onda_core.model.ball import Support
from onda_core.model.costs.base import ConcaveCost, Cost, CostByName
from onda_core.model.costs.formula import Formula
from onda_core.model.decision import Decision
from onda_core.model.formula.syntax import parse
from onda_core.model.formula.vocabulary import needs_columns
from onda_core.model.limits import Limit
from onda_core.model.rules import needs_names
from onda_core.model.settings import Solver
from onda_core.model.trading import Trading
from onda_core.model.transport import Transport


class Tables(NamedTuple):
    """The arguments of ``Assimilator``."""

    cost: Cost | CostByName | Formula | ConcaveCost
    radius: Radius
    confidence: Confidence | None
    decision: Decision
    support: Support
    compression: Compression
    window: int | None
    columns: Sequence[str] | None
    solver: Solver
    transport: Transport
    samples: Samples
    forecast: Forecast
    reserve: Reserve | None
    trading: Trading | None
    layout: Layout | None
    inventory: Inventory | None = None
    constants: Mapping[str, Any] = {}
    limit: Sequence[Limit] = ()
    supplier: Mapping[str, Supplier] = {}

    @property
    def zone(self) -> Zone | None:
        """The time zone that the samples' times are local to."""
        return self.layout.clock if self.layout else None

    @property
    def cost_by_name(self) -> CostByName | None:
        """The cost, if it can be built only once the columns' names are known."""
        cost = self.cost.by_name if isinstance(self.cost, Cost) else self.cost
        return cost if isinstance(cost, CostByName) else None

    def awaited_key(self) -> str | None:
        """Return a key that cannot be read until the columns have names."""
        if self.columns is not None:
            return None
        if self.cost_by_name:
            return f"cost.{self.cost_by_name.key}"
        sizes = (getattr(self.cost, size, None) for size in ("decision_size", "dimension"))
        return key_by_name(self, isinstance(self.cost, Formula) or len(set(sizes)) == 1)


def key_by_name(tables: Any, has_entry_per_column: bool) -> str | None:
    """Return a key, other than a coefficient of the cost, that needs the columns' names."""
    entries = tables.decision.names
    for key, table in (("cost", tables.cost), *(("limit", limit) for limit in tables.limit)):
        text = getattr(table, "formula", None)
        if isinstance(text, str) and needs_columns(
            parse(f"{key}.formula", text), entries, tables.constants
        ):
            return f"{key}.formula"
    has_entry_per_column = has_entry_per_column and not entries
    names = ["support", "transport", "inventory", *("decision", "trading") * has_entry_per_column]
    own = {name: getattr(tables, name) for name in names if getattr(tables, name)}
    if "decision" in own:  # a rule such as sum(x) <= 10 names no column
        rules = [
            rule
            for rule in own["decision"].constraints or ()
            if needs_names(rule, tables.constants)
        ]
        own["decision"] = own["decision"].model_copy(update={"constraints": rules})
    keys = ((name, table.named_key()) for name, table in own.items())
    return next((f"{name}.{key}" for name, key in keys if key), None)
