"""The names that ``onda_core`` exports."""

from onda_core.ambiguity.ball import Support
from onda_core.ambiguity.compression import (
    AutoCompression,
    CentroidCompression,
    CoverCompression,
    NoCompression,
)
from onda_core.ambiguity.confidence import AnytimeConfidence, ConstantConfidence, PaperConfidence
from onda_core.ambiguity.radii import (
    BoundedRadius,
    CalibratedRadius,
    ConcentrationRadius,
    FixedRadius,
)
from onda_core.assimilator import Assimilator
from onda_core.certificate import Audit, Certificate
from onda_core.costs.base import ConcaveCost
from onda_core.costs.piecewise import MaxAffine, MeanCVaR, Newsvendor
from onda_core.costs.quadratic import Portfolio, Quadratic
from onda_core.decide.constraints import Decision
from onda_core.decide.settings import Solver
from onda_core.errors import DecisionError, SampleError, SolverError, SpecError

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
    "MaxAffine",
    "MeanCVaR",
    "Newsvendor",
    "NoCompression",
    "PaperConfidence",
    "Portfolio",
    "Quadratic",
    "SampleError",
    "Solver",
    "SolverError",
    "SpecError",
    "Support",
]
