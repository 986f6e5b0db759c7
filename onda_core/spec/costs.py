"""The [cost] table."""

from typing import Annotated, Literal

from pydantic import Field

from onda_core.costs.base import Cost
from onda_core.costs.custom import load_cost
from onda_core.costs.piecewise import MaxAffine, MeanCVaR, Newsvendor
from onda_core.costs.quadratic import Portfolio, Quadratic
from onda_core.costs.shapes import implied_sizes
from onda_core.errors import SpecError
from onda_core.spec.table import NonNegative, Number, Numbers, Probability, Rows, Table

Sizes = tuple[int | None, int | None]


class _CostTable(Table):
    def sizes(self) -> Sizes:
        """The d and m that the table fixes."""
        return None, None


class Piece(_CostTable):
    B: Rows | None = None
    a: Numbers | None = None
    c: Numbers | None = None
    constant: Number = 0.0


class QuadraticTable(Piece):
    kind: Literal["quadratic"]
    A: Rows | None = None
    C: Rows | None = None

    def sizes(self) -> Sizes:
        return implied_sizes([vars(self)])

    def build(self, dimension: int | None) -> Cost:
        return Quadratic(**self.model_dump(exclude={"kind"}), dimension=dimension)


class PortfolioTable(_CostTable):
    kind: Literal["portfolio"]
    barrier: NonNegative = 0.001

    def build(self, dimension: int | None) -> Cost:
        return Portfolio(_known(dimension), barrier=self.barrier)


class MeanCVaRTable(_CostTable):
    kind: Literal["mean_cvar"]
    tail: Annotated[Probability, Field(ge=1e-9)] = 0.05
    risk_aversion: NonNegative = 1.0

    def build(self, dimension: int | None) -> Cost:
        return MeanCVaR(_known(dimension), tail=self.tail, risk_aversion=self.risk_aversion)


class NewsvendorTable(_CostTable):
    kind: Literal["newsvendor"]
    holding: Number | Numbers
    shortage: Number | Numbers

    def sizes(self) -> Sizes:
        size = next((len(v) for v in (self.holding, self.shortage) if isinstance(v, list)), None)
        return size, size

    def build(self, dimension: int | None) -> Cost:
        return Newsvendor(_known(dimension), holding=self.holding, shortage=self.shortage)


class MaxAffineTable(_CostTable):
    kind: Literal["max_affine"]
    pieces: Annotated[list[Piece], Field(min_length=1)]

    def sizes(self) -> Sizes:
        return implied_sizes(map(vars, self.pieces))

    def build(self, dimension: int | None) -> Cost:
        return MaxAffine([vars(piece) for piece in self.pieces], dimension)


class PythonTable(_CostTable):
    kind: Literal["python"]
    factory: str

    def build(self, dimension: int | None) -> Cost:
        cost = load_cost(self.factory)
        if dimension not in (None, cost.dimension):
            raise SpecError(
                f"the spec has {dimension} columns, but the cost takes {cost.dimension}"
            )
        return cost


CostTable = (
    QuadraticTable | PortfolioTable | MeanCVaRTable | NewsvendorTable | MaxAffineTable | PythonTable
)


def _known(dimension: int | None) -> int:
    if dimension is None:
        raise SpecError("the spec needs columns or dimension, to give the width of a sample")
    return dimension
