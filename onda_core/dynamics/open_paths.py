"""Forecasts for several samples ahead, whose errors are still coming in."""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Cube, Matrix, State, Vector
from onda_core.forecast.base import standardised


class Path(NamedTuple):
    """The errors of the forecasts that were made at one time."""

    forecasts: Cube
    """By horizon: the means, and the scales."""
    errors: Matrix
    phase: int


class OpenPaths:
    """A ring of the latest ``horizons`` paths. Each has had one sample more than the next."""

    def __init__(self, items: int, horizons: int) -> None:
        self._horizons, self._begun = horizons, 0
        self._paths = np.zeros((0, horizons, 3, items))
        """Each path's mean, scale and error at each horizon. An error comes with its sample."""
        self._phases = np.zeros(horizons, np.int64)

    def begin(self, forecasts: Cube, phase: int) -> None:
        """Open a path with the forecasts for the coming samples, which begin at this phase."""
        if not self._begun:
            self._paths = np.zeros((self._horizons, *self._paths.shape[1:]))
        slot = self._begun % self._horizons
        self._paths[slot, :, :2], self._phases[slot] = forecasts, phase
        self._begun += 1

    def extend(
        self, sample: Vector, effect: tuple[Vector | float, Vector | float], lowest: Vector
    ) -> Path | None:
        """Give each path its error for this sample, and return the one that is then whole.

        ``effect`` is what the sample's features added to its mean, and their factor on its scale.
        """
        if not self._begun:
            return None
        ages = np.arange(min(self._begun, self._horizons))
        slots = (self._begun - 1 - ages) % self._horizons
        forecasts, (shift, factor) = self._paths[slots, ages, :2], effect
        forecasts[:, 0] = np.maximum(forecasts[:, 0] + shift, lowest)
        forecasts[:, 1] *= factor
        self._paths[slots, ages, 2] = standardised(sample[None], forecasts, 8 * self._begun)
        if self._begun < self._horizons:
            return None
        whole = self._paths[slots[-1]]
        return Path(whole[:, :2].copy(), whole[:, 2].copy(), int(self._phases[slots[-1]]))

    def state(self) -> State:
        return {"paths": self._paths, "phases": self._phases, "begun": np.array(self._begun)}

    def load(self, state: State) -> None:
        self._paths, self._phases = state["paths"], state["phases"]
        self._begun = int(state["begun"])
