"""Every kind of cost, radius, confidence and compression that a spec may name."""

from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel

from onda_core.atoms.centroid import AutoCompression, CentroidCompression
from onda_core.atoms.compression import NoCompression
from onda_core.atoms.cover import CoverCompression
from onda_core.confidence.calibration import CalibratedRadius
from onda_core.confidence.radii import BoundedRadius, ConcentrationRadius, FixedRadius
from onda_core.confidence.schedules import AnytimeConfidence, ConstantConfidence, PaperConfidence
from onda_core.model.costs import (
    custom,
    formula,
    max_affine,
    mean_cvar,
    newsvendor,
    portfolio,
    quadratic,
)
from onda_core.model.costs.base import CostTable

Costs = (
    quadratic.QuadraticTable
    | portfolio.PortfolioTable
    | mean_cvar.MeanCVaRTable
    | newsvendor.NewsvendorTable
    | max_affine.MaxAffineTable
    | formula.FormulaTable
    | custom.PythonTable
)
Radii = CalibratedRadius | ConcentrationRadius | BoundedRadius | FixedRadius
Confidences = ConstantConfidence | PaperConfidence | AnytimeConfidence
Compressions = AutoCompression | NoCompression | CoverCompression | CentroidCompression


def kind_of(table: type[BaseModel]) -> str:
    return get_args(table.model_fields["kind"].annotation)[0]


COSTS: dict[str, type[CostTable]] = {kind_of(table): table for table in get_args(Costs)}


def samples_are(spec: Mapping[str, Any]) -> str | None:
    """What the cost of a spec, which need not be complete, says its samples are."""
    table = COSTS.get(spec.get("cost", {}).get("kind"))
    return table.samples_are if table else None
