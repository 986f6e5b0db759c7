"""The [forecast] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from onda_core.forecast.base import Forecaster
from onda_core.forecast.given import Given
from onda_core.forecast.seasonal import Seasonal
from onda_core.forecast.volatility import Volatility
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

    def build(self, dimension: int) -> Forecaster | None:
        match self.kind:
            case "seasonal":
                return Seasonal(dimension, self.period, self.half_life)
            case "volatility":
                return Volatility(dimension, self.half_life)
            case "given":
                return Given()
        return None
