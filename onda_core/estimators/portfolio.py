"""The portfolio as an skfolio optimisation."""

from typing import Any, Self

import numpy as np
from skfolio.optimization import BaseOptimization
from sklearn.utils.validation import validate_data

from onda_core.estimators.fitted import Fitted, common_tables, decided


class RobustPortfolio(BaseOptimization):  # type: ignore[misc]
    """Mean loss plus CVaR, in the worst case near the returns that it is fitted on.

    The parameters are the spec's keys, under skfolio's names where it has them. ``radius=None``
    calibrates it to the ``confidence``, and ``spec`` takes any further tables. After a fit,
    ``weights_`` is the decision and ``certificate_`` the whole ``Certificate``.
    """

    def __init__(
        self, *, tail: float = 0.05, risk_aversion: float = 1.0, transport: str = "mahalanobis",
        forecast: str = "none", confidence: float = 0.95, radius: float | None = None,
        window: int | None = None, min_weights: Any = 0.0, max_weights: Any = None,
        budget: float = 1.0, constraints: list[str] | None = None, transaction_costs: Any = 0.0,
        max_turnover: float | None = None, previous_weights: Any = None,
        spec: dict[str, Any] | None = None, portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None, raise_on_failure: bool = True,
    ) -> None:  # fmt: skip
        super().__init__(portfolio_params, fallback, previous_weights, raise_on_failure)
        self.tail, self.risk_aversion, self.transport = tail, risk_aversion, transport
        self.forecast, self.confidence, self.radius = forecast, confidence, radius
        self.window, self.min_weights, self.max_weights = window, min_weights, max_weights
        self.budget, self.constraints, self.spec = budget, constraints, spec
        self.transaction_costs, self.max_turnover = transaction_costs, max_turnover

    def fit(self, X: Any, y: Any = None) -> Self:
        """``X`` has a row of returns for each period, oldest first."""
        self.__dict__.pop("_fitted", None)
        return self.partial_fit(X)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Take in later rows, and solve again from the last decision."""
        is_first = not hasattr(self, "_fitted")
        rows = validate_data(self, X, reset=is_first, dtype=float)
        if is_first:
            names = getattr(self, "feature_names_in_", None)
            self._fitted = Fitted(common_tables(self, rows.shape[1], names, self._tables()))
        elif self.previous_weights is None and self._has_position:
            self._fitted.forget_position()
        self._fitted.add(rows, X)
        loop, held = self._fitted.loop, self.previous_weights
        self._has_position: bool = held is not None
        if held is not None:
            loop.hold(loop.read_position({"*": held} if np.isscalar(held) else held))
        self.certificate_ = decided(loop)
        self.weights_ = np.array(self.certificate_.decision)
        return self

    def _tables(self) -> dict[str, Any]:
        lower = -np.inf if self.min_weights is None else self.min_weights
        limits = {"lower": lower, "upper": self.max_weights, "budget": self.budget}
        return {
            "cost": {"kind": "mean_cvar", "tail": self.tail, "risk_aversion": self.risk_aversion},
            "transport": {"kind": self.transport},
            "forecast": {"kind": self.forecast},
            "decision": limits | {"constraints": self.constraints},
            "trading": {"cost": self.transaction_costs, "max_turnover": self.max_turnover},
        }
