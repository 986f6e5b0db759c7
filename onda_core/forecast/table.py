"""The [forecast] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from onda_core.arrays import Matrix
from onda_core.errors import SampleError
from onda_core.forecast.base import Forecaster
from onda_core.forecast.given import Given, are_given, with_expected
from onda_core.forecast.seasonal import Seasonal
from onda_core.forecast.volatility import Volatility
from onda_core.intake.batch import Batch
from onda_core.intake.forecasts import NOT_GIVEN
from onda_core.intake.zone import Zone
from onda_core.table import Count, Number, Table


class Forecast(Table):
    """Centres the ball on the next sample."""

    kind: Literal["none", "seasonal", "volatility", "given"] = "none"
    period: Annotated[Count, Field(le=10_000)] = 1
    half_life: Annotated[Number, Field(ge=0.5, le=1e9)] | None = None

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.period > 1 and self.kind != "seasonal":
            raise ValueError('forecast.period needs forecast.kind = "seasonal"')
        if self.half_life and self.kind not in ("seasonal", "volatility"):
            raise ValueError('forecast.half_life needs forecast.kind = "seasonal" or "volatility"')
        return self

    def check(self, batch: Batch) -> None:
        """Refuse fields that this kind has no use for."""
        if self.kind != "given" and are_given(batch):
            raise SampleError(NOT_GIVEN)

    def awaits_statement(self, batch: Batch) -> bool:
        """Whether the rows lack something that the user may have stated beforehand."""
        return self.kind == "given" and batch.size > 0 and not are_given(batch)

    def completed(self, batch: Batch, expected: Matrix | None, is_first_price: bool) -> Batch:
        return with_expected(batch, expected, is_first_price)

    def build(self, dimension: int, zone: Zone | None) -> Forecaster | None:
        match self.kind:
            case "seasonal":
                return Seasonal(dimension, self.period, self.half_life, zone)
            case "volatility":
                return Volatility(dimension, self.half_life)
            case "given":
                return Given(dimension)
        return None
