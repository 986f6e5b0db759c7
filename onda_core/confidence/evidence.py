"""What a stream's samples say of the next one: as they are, or as the errors of forecasts."""

from typing import Any

from onda_core.arrays import Matrix, State, nest, unnest
from onda_core.confidence.ambiguity import AmbiguitySet, Recipe
from onda_core.errors import SampleError
from onda_core.forecast.centring import Centring
from onda_core.forecast.dependence import DependenceWatch
from onda_core.forecast.given import Given
from onda_core.forecast.table import Forecast
from onda_core.intake.batch import Batch
from onda_core.intake.forecasts import NOT_GIVEN
from onda_core.intake.times import iso
from onda_core.model.outlook import Outlook
from onda_core.model.problem import Problem

_TOO_EARLY = "the forecast is still learning, so the samples are used as they are"
_NO_FORECAST = "there is no forecast for the next sample; give one with PUT /forecast or expect()"


class Evidence:
    def __init__(self, problem: Problem, recipe: Recipe, forecast: Forecast) -> None:
        dimension = problem.cost.dimension
        self.outlook: Outlook | None = None
        self._of_samples, self._watch = AmbiguitySet(problem, recipe), DependenceWatch(dimension)
        self._centring = None
        if forecaster := forecast.build(dimension):
            self._centring = Centring(forecaster, dimension)
            self._of_errors = AmbiguitySet(problem, recipe, of_errors=True)

    @property
    def is_centred(self) -> bool:
        return self._centring is not None and self._centring.has_begun

    @property
    def set(self) -> AmbiguitySet:
        return self._of_errors if self.is_centred else self._of_samples

    @property
    def lack(self) -> str | None:
        """What must come, other than samples, before there can be a decision."""
        return _NO_FORECAST if self.outlook is None and self.is_centred else None

    def add(self, samples: Batch) -> None:
        if self._centring is None:
            self._watch.add(samples.rows)
            self._of_samples.add(samples.rows)
        elif (entries := self._centring.add(samples)).size:
            self.set.add(entries.rows, entries.forecasts)

    def expect(self, forecast: Matrix) -> None:
        if not (self._centring and isinstance(self._centring.forecaster, Given)):
            raise SampleError(NOT_GIVEN)
        self._centring.forecaster.expected = Outlook.of(forecast)

    def look_ahead(self, skipped: int) -> None:
        """To the next sample but ``skipped``."""
        if self._centring:
            self.outlook = self._of_errors.outlook = self._centring.forecaster.outlook(skipped)

    def describe_forecast(self) -> dict[str, Any] | None:
        if self.outlook is None:
            return None
        mean, scale, time = self.outlook
        return {"mean": mean.tolist(), "scale": scale.tolist()} | (
            {} if time is None else {"time": iso(time)}
        )

    def notes(self) -> list[str]:
        if self._centring is None:
            return self._watch.notes()
        return [] if self.is_centred else [_TOO_EARLY]

    def state(self) -> State:
        if self._centring:
            return self.set.state() | nest("forecast", self._centring.state())
        return self.set.state() | nest("dependence", self._watch.state())

    def load(self, state: State) -> None:
        if self._centring:
            self._centring.load(unnest("forecast", state))
        self._watch.load(unnest("dependence", state))
        self.set.load(state)
