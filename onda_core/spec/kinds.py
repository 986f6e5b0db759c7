"""Every kind of cost, radius, confidence and compression that a spec may name."""

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, get_args

from pydantic import BaseModel

from onda_core.atoms.centroid import AutoCompression, CentroidCompression
from onda_core.atoms.compression import NoCompression
from onda_core.atoms.cover import CoverCompression
from onda_core.confidence.calibration import CalibratedRadius
from onda_core.confidence.radii import BoundedRadius, ConcentrationRadius, FixedRadius
from onda_core.confidence.schedules import AnytimeConfidence, ConstantConfidence, PaperConfidence
from onda_core.errors import SpecError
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
from onda_core.model.formula.vocabulary import Vocabulary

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
    """Return the value of a table's ``kind``."""
    return get_args(table.model_fields["kind"].annotation)[0]


COSTS: dict[str, type[CostTable]] = {kind_of(table): table for table in get_args(Costs)}


def samples_are(spec: Mapping[str, Any]) -> str | None:
    """Return "returns" or "demand" if the cost of a spec, which need not be complete, says so."""
    cost = spec.get("cost", {})
    table = COSTS.get(cost.get("kind"))
    if table is not formula.FormulaTable:
        return table.samples_are if table else None
    names = spec.get("decision", {}).get("names")
    parts = cost.get("formula"), spec.get("columns"), names, spec.get("constants") or {}
    return "demand" if _is_newsvendor(json.dumps(parts, default=list)) else None


@lru_cache(maxsize=64)
def _is_newsvendor(parts: str) -> bool:
    """Tell whether a formula is a newsvendor, from the JSON of it and of the names that it uses."""
    text, columns, names, constants = json.loads(parts)
    lists = [own for own in (columns, names, *constants.values()) if isinstance(own, list)]
    # A formula that fixes no width means the same for any, unless it can be read for one only.
    for width in [len(lists[0])] if lists else [2, 1]:
        words = Vocabulary(width, len(names) if names else width, columns, names, constants)
        with suppress(SpecError):
            return formula.newsvendor_in(formula.Formula(str(text)).build(words)) is not None
    return False
