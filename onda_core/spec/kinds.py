"""Every kind of cost, radius, confidence and compression that a spec may name."""

from collections.abc import Mapping
from typing import Any, get_args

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

_CONTENTS = {get_args(t.model_fields["kind"].annotation)[0]: t.samples_are for t in get_args(Costs)}


def samples_are(spec: Mapping[str, Any]) -> str | None:
    """What the cost of a spec, which need not be complete, says its samples are."""
    return _CONTENTS.get(spec.get("cost", {}).get("kind"))
