"""The spec, and the one place that turns it into objects."""

import json
import math
from collections import Counter
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from onda_core.arrays import Matrix
from onda_core.atoms.centroid import AutoCompression
from onda_core.confidence.calibration import CalibratedRadius
from onda_core.confidence.reserve import Reserve
from onda_core.forecast.table import Forecast
from onda_core.intake.settings import Samples
from onda_core.intake.zone import Zone
from onda_core.inventory.statement import read_stock
from onda_core.inventory.table import Inventory, Supplier
from onda_core.layout.table import Layout
from onda_core.model.ball import Support
from onda_core.model.decision import Decision
from onda_core.model.limits import MOST_LIMITS, Limit
from onda_core.model.settings import Solver
from onda_core.model.trading import Trading
from onda_core.model.transport import Transport
from onda_core.names import Names
from onda_core.solvers.newsvendor.solver import MOST_ROWS
from onda_core.spec.kinds import Compressions, Confidences, Costs, Radii, samples_are
from onda_core.spec.tables import key_by_name
from onda_core.table import Count, Name, Number, PerColumn, Table

MOST_SUPPLIERS = 2000
_ByKind = Field(discriminator="kind")


class Spec(Table):
    """A decision problem. Only ``cost`` is required."""

    columns: Annotated[list[Name], Field(min_length=1)] | None = None
    dimension: Count | None = None
    window: Count | None = None
    cost: Annotated[Costs, _ByKind]
    constants: dict[Name, PerColumn[Number]] = Field(default_factory=dict)
    limit: Annotated[list[Limit], Field(max_length=MOST_LIMITS)] = Field(default_factory=list)
    layout: Layout | None = None
    samples: Samples = Samples()
    decision: Decision = Decision()
    support: Support = Support()
    transport: Transport = Transport()
    forecast: Forecast = Forecast()
    reserve: Reserve | None = None
    trading: Trading | None = None
    inventory: Inventory | None = None
    supplier: Annotated[dict[Name, Supplier], Field(max_length=MOST_SUPPLIERS)] = Field(
        default_factory=dict
    )
    radius: Annotated[Radii, _ByKind] = CalibratedRadius()
    confidence: Annotated[Confidences, _ByKind] | None = None
    compression: Annotated[Compressions, _ByKind] = AutoCompression()
    solver: Solver = Solver()

    @model_validator(mode="after")
    def _columns_agree(self) -> Self:
        if self.columns:
            name, times = Counter(c.strip().casefold() for c in self.columns).most_common(1)[0]
            if times > 1:
                raise ValueError(f"columns names {name!r} twice")
            if self.dimension not in (None, len(self.columns)):
                raise ValueError(
                    f"dimension is {self.dimension}, but there are {len(self.columns)} columns"
                )
        return self

    @model_validator(mode="after")
    def _terms_agree(self) -> Self:
        has_fill_rate = self.inventory is not None and self.inventory.fill_rate is not None
        if getattr(self.cost, "shortage", 0.0) is None and not has_fill_rate:
            raise ValueError("cost.shortage is required")
        if self.inventory:
            self.inventory.check_suppliers(self.supplier)
        return self

    @property
    def width(self) -> int | None:
        """The width m of a sample, if the spec gives it without running any code."""
        return len(self.columns) if self.columns else self.dimension or self.cost.sizes()[1]

    @property
    def decision_size(self) -> int | None:
        """The length d of the decision, if it need not be the width."""
        return len(self.decision.names) if self.decision.names else self.cost.sizes()[0]

    @property
    def zone(self) -> Zone | None:
        return self.layout.clock if self.layout else None

    @property
    def runs_code(self) -> bool:
        return self.cost.runs_code

    @property
    def is_solved_by_item(self) -> bool:
        """Whether it stays off the general path, whose work grows faster than the columns."""
        is_plain = self.trading is None and not self.limit and self.compression.kind != "cover"
        is_plain = is_plain and self.transport.order == 1
        return (
            is_plain and self.samples_are() == "demand" and self.decision.row_count() <= MOST_ROWS
        )

    def samples_are(self, columns: Names = None) -> str | None:
        """Return "returns" or "demand" if the cost says so. ``columns`` may have come since."""
        if self.cost.kind != "formula":
            return self.cost.samples_are
        cost, decision = self.cost.model_dump(), {"names": self.decision.names}
        named = {"columns": self.columns or columns, "constants": self.constants}
        return samples_are({"cost": cost, "decision": decision} | named)

    def awaited_key(self) -> str | None:
        """Return a key that cannot be read without the columns' names."""
        if key := self.cost.named_key():
            return f"cost.{key}"
        is_by_column = not self.runs_code and self.cost.sizes()[0] in (None, self.width)
        return key_by_name(self, is_by_column)

    def read_stock(self, given: Any, width: int, names: Names) -> Matrix:
        motion = self.inventory.build(width, names, self.supplier) if self.inventory else None
        return read_stock(given, motion, names)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that were given, as strict JSON values.

        An infinite bound becomes null, which means the same except in one place: an omitted
        ``decision.lower`` is the cost's default.
        """
        plain = json.loads(self.model_dump_json(exclude_unset=True, exclude_none=True))
        if self.decision.lower == -math.inf:
            plain["decision"]["lower"] = -1e300
        return plain

    def build(self) -> dict[str, Any]:
        """Return the arguments of ``Assimilator``."""
        settings = {name: value for name, value in self if name != "dimension"}
        return settings | {"cost": self.cost.build(self.width)}
