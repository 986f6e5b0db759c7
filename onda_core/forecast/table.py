"""The [forecast] table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from onda_core.arrays import Matrix
from onda_core.errors import SampleError
from onda_core.forecast.base import Forecaster
from onda_core.forecast.given import Given, are_given, with_expected
from onda_core.forecast.pooled.holidays import Place
from onda_core.forecast.pooled.model import Pooled
from onda_core.forecast.seasonal import Seasonal
from onda_core.forecast.volatility import Volatility
from onda_core.intake.batch import NO_ROWS, Batch
from onda_core.intake.features import MOST_FEATURES, features_in, plain_features, read_features
from onda_core.intake.forecasts import NOT_GIVEN
from onda_core.intake.times import NO_TIME
from onda_core.intake.zone import Zone
from onda_core.names import Names, suggest
from onda_core.table import Count, Name, Number, Table

_Period = Annotated[Count, Field(le=10_000)] | Annotated[Number, Field(ge=1, le=10_000)]


class Forecast(Table):
    """The forecast that centres the ball on the next sample. Its past errors become the atoms.

    Parameters
    ----------
    kind : {"none", "seasonal", "pooled", "volatility", "given"}
        The samples as they are; a level and a season for each column; one model for all items; the
        recent size of returns; or your own forecasts.
    period : float or list
        The samples in a season. Under ``pooled`` it may be up to four lengths.
    half_life : float, optional
        The samples after which one counts half, under ``seasonal`` and ``volatility``.
    features : list of str, optional
        Under ``pooled``, the names of things that are known in advance.
    holidays : str, optional
        Under ``pooled``, a country or a region, such as "DE-BY". It needs times.

    Examples
    --------
    >>> from onda_core import Assimilator, Forecast, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, forecast=Forecast(kind="seasonal", period=2))
    >>> onda.add([[10], [30]] * 50)
    >>> round(onda.solve().forecast["mean"][0])
    10
    """

    kind: Literal["none", "seasonal", "pooled", "volatility", "given"] = "none"
    period: _Period | Annotated[list[_Period], Field(min_length=1, max_length=4)] = 1
    half_life: Annotated[Number, Field(ge=0.5, le=1e9)] | None = None
    features: Annotated[list[Name], Field(max_length=MOST_FEATURES)] | None = None
    holidays: Annotated[str, Field(max_length=40)] | None = None

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.period != 1 and self.kind not in ("seasonal", "pooled"):
            raise ValueError('forecast.period needs forecast.kind = "seasonal" or "pooled"')
        if self.half_life and self.kind not in ("seasonal", "volatility"):
            raise ValueError('forecast.half_life needs forecast.kind = "seasonal" or "volatility"')
        if self.kind != "pooled" and (self.features or self.holidays):
            raise ValueError('forecast.features and holidays need forecast.kind = "pooled"')
        if self.kind != "pooled" and not isinstance(self.period, int):
            raise ValueError(
                'forecast.period must be one whole number, unless the kind is "pooled"'
            )
        if self.holidays:
            Place.of(self.holidays)
        return self

    @property
    def periods(self) -> list[float]:
        return list(self.period) if isinstance(self.period, list) else [self.period]

    @property
    def is_learnt(self) -> bool:
        return self.kind in ("seasonal", "pooled")

    def check(self, batch: Batch) -> None:
        """Refuse fields that this kind has no use for, or the lack of one that it needs."""
        if self.kind != "given" and batch.fields and are_given(batch):
            raise SampleError(NOT_GIVEN)
        for name in features_in(batch) if batch.fields else ():
            if name not in (self.features or ()):
                advice = suggest(name, self.features) if self.features else "list it there"
                raise SampleError(
                    f"the feature {name!r:.80} is not among forecast.features; {advice}"
                )
        if self.holidays and batch.size and (batch.times is None or NO_TIME in batch.times):
            raise SampleError("forecast.holidays needs a time for each sample")

    def read_coming(self, features: Any, width: int, names: Names) -> dict[str, Any]:
        """The features of the coming samples, checked, as JSON values."""
        fields = read_features(features, None, width, names, None)
        self.check(NO_ROWS.with_fields(fields))
        return plain_features(fields)

    def awaits_statement(self, batch: Batch) -> bool:
        """Whether the rows lack something that the user may have stated beforehand."""
        return self.kind == "given" and batch.size > 0 and not are_given(batch)

    def completed(self, batch: Batch, expected: Matrix | None, is_first_price: bool) -> Batch:
        return with_expected(batch, expected, is_first_price)

    def build(
        self, dimension: int, zone: Zone | None, horizons: int = 1, served: int = 1
    ) -> Forecaster | None:
        """For ``horizons`` coming samples, of which a decision's cost rests on ``served``."""
        match self.kind:
            case "seasonal":
                return Seasonal(dimension, int(self.periods[0]), self.half_life, zone)
            case "pooled":
                features = self.features or ()
                return Pooled(
                    dimension, self.periods, features, self.holidays, zone, horizons, served
                )
            case "volatility":
                return Volatility(dimension, self.half_life)
            case "given":
                return Given(dimension, served)
        return None
