"""The [transport] table."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from onda_core.arrays import Matrix, Vector
from onda_core.errors import SpecError
from onda_core.model.covariance import correlation_root, recency, spreads
from onda_core.model.metric import Metric
from onda_core.names import Names
from onda_core.table import PerColumn, Positive, Rows, Table, matrix, vector

_ORDERS = {"l1": 1.0, "l2": 2.0, "linf": np.inf, "mahalanobis": 2.0}
_Scale = Annotated[Positive, Field(ge=1e-100)]


class Transport(Table):
    """The distance between samples, which gives the ball its shape.

    Parameters
    ----------
    kind : {"l1", "l2", "linf", "mahalanobis"}
        The norm. For a portfolio, choose ``mahalanobis``.
    scale : float, list, dict or "auto"
        Each column's unit under the three plain norms. "auto" is its standard deviation.
    covariance : array_like, optional
        The matrix of ``mahalanobis``. By default it is estimated from the samples.

    Examples
    --------
    >>> from onda_core import Assimilator, FixedRadius, Newsvendor, Transport
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, transport=Transport(scale=10), radius=FixedRadius(value=0.2))
    >>> onda.add([10])
    >>> round(onda.solve().certificate, 6)  # demand may move by 2
    6.0
    """

    kind: Literal["l1", "l2", "linf", "mahalanobis"] = "l1"
    scale: PerColumn[_Scale] | Literal["auto"] = 1.0
    covariance: Rows | None = None

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.kind == "mahalanobis" and self.scale not in (1.0, "auto"):
            raise ValueError("transport.scale is for the norms; mahalanobis takes a covariance")
        if self.kind != "mahalanobis" and self.covariance is not None:
            raise ValueError('transport.covariance needs transport.kind = "mahalanobis"')
        return self

    @property
    def order(self) -> float:
        return _ORDERS[self.kind]

    @property
    def is_plain(self) -> bool:
        """Whether it is the paper's own: the 1-norm, in the data's units."""
        return self.kind == "l1" and self.scale == 1.0

    def given(self, dimension: int, names: Names) -> Metric | None:
        """None if the metric is to be estimated."""
        if self.covariance is not None:
            return _elliptic(matrix("transport.covariance", self.covariance, dimension, dimension))
        if self.kind == "mahalanobis" or self.scale == "auto":
            return None
        return Metric(self.order, vector("transport.scale", self.scale, dimension, 1.0, names))

    def estimate(self, samples: Matrix) -> Metric:
        """From samples in their order of arrival."""
        n = len(samples)
        if self.kind != "mahalanobis":
            return Metric(self.order, spreads(samples, np.full(n, 1 / n)))
        weights = recency(n)
        return Metric(self.order, spreads(samples, weights), correlation_root(samples, weights))


def _elliptic(covariance: Matrix) -> Metric:
    refusal = SpecError(
        "transport.covariance must be symmetric and positive definite; add a little to its "
        "diagonal, or leave it out to have it estimated"
    )
    if covariance.diagonal().min() <= 0:
        raise refusal
    scale: Vector = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(scale, scale)
    if np.abs(correlation - correlation.T).max() > 1e-8:
        raise refusal
    try:
        mixing = np.linalg.cholesky((correlation + correlation.T) / 2)
    except np.linalg.LinAlgError:
        raise refusal from None
    if mixing.diagonal().min() < 1e-7:
        raise refusal
    return Metric(2.0, scale, mixing)
