"""The names that ``onda_core`` exports."""

from onda_core.assimilator import Assimilator
from onda_core.atoms.centroid import AutoCompression, CentroidCompression
from onda_core.atoms.compression import NoCompression
from onda_core.atoms.cover import CoverCompression
from onda_core.certificate import Audit, Certificate
from onda_core.confidence.calibration import CalibratedRadius
from onda_core.confidence.radii import BoundedRadius, ConcentrationRadius, FixedRadius
from onda_core.confidence.reserve import Reserve
from onda_core.confidence.schedules import AnytimeConfidence, ConstantConfidence, PaperConfidence
from onda_core.errors import DecisionError, SampleError, SolverError, SpecError
from onda_core.forecast.table import Forecast
from onda_core.intake.settings import Samples
from onda_core.inventory.table import Inventory, Supplier
from onda_core.layout.table import Layout
from onda_core.model.ball import Support
from onda_core.model.costs.base import ConcaveCost
from onda_core.model.costs.formula import Formula
from onda_core.model.costs.max_affine import MaxAffine
from onda_core.model.costs.mean_cvar import MeanCVaR
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.costs.portfolio import Portfolio
from onda_core.model.costs.quadratic import Quadratic
from onda_core.model.decision import Decision
from onda_core.model.limits import Limit
from onda_core.model.settings import Solver
from onda_core.model.trading import Trading
from onda_core.model.transport import Transport

__all__ = [
    "AnytimeConfidence",
    "Assimilator",
    "Audit",
    "AutoCompression",
    "BoundedRadius",
    "CalibratedRadius",
    "CentroidCompression",
    "Certificate",
    "ConcaveCost",
    "ConcentrationRadius",
    "ConstantConfidence",
    "CoverCompression",
    "Decision",
    "DecisionError",
    "FixedRadius",
    "Forecast",
    "Formula",
    "Inventory",
    "Layout",
    "Limit",
    "MaxAffine",
    "MeanCVaR",
    "Newsvendor",
    "NoCompression",
    "PaperConfidence",
    "Portfolio",
    "Quadratic",
    "Reserve",
    "SampleError",
    "Samples",
    "Solver",
    "SolverError",
    "SpecError",
    "Supplier",
    "Support",
    "Trading",
    "Transport",
]
