"""The portfolio as an skfolio optimisation."""

import warnings
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from skfolio.exceptions import OptimizationError
from skfolio.optimization import BaseOptimization
from sklearn.utils.validation import validate_data

from onda_core.arrays import Mask, Vector
from onda_core.certificate import Certificate
from onda_core.errors import SolverError, SpecError
from onda_core.estimators.fitted import batch_of, common_tables, decided
from onda_core.log.admission import sorted_by_time
from onda_core.log.memory import MemoryStream
from onda_core.log.statements import HOLD
from onda_core.loop import Loop
from onda_core.names import REST
from onda_core.spec.parse import parse_spec
from onda_core.spec.tables import Tables
from onda_core.table import labelled, vector


class NoPortfolioError(SolverError, OptimizationError):  # type: ignore[misc]
    """To skfolio, a reason to use the ``fallback``."""


class RobustPortfolio(BaseOptimization):  # type: ignore[misc]
    """The portfolio with the least mean loss plus CVaR in the worst case, as an skfolio
    optimisation.

    Parameters
    ----------
    tail : float
        The share of worst periods that the CVaR is taken over.
    risk_aversion : float
        The weight of the CVaR.
    transport : {"mahalanobis", "l1", "l2", "linf"}
        The distance between rows of returns.
    forecast : str
        "volatility" scales past returns to their present size.
    confidence : float
        The chance that the certificate holds.
    radius : float, optional
        A fixed radius. By default it is calibrated to the ``confidence``.
    window : int, optional
        Use only this many of the latest rows.
    min_weights, max_weights : float, list or dict
        Bounds on the weights: for all assets, for each, or by name.
    budget : float or None
        The sum of the weights.
    constraints : list of str, optional
        Linear rules in words, such as "AAPL + MSFT <= 0.3".
    transaction_costs : float, list or dict
        The cost of trading a unit of weight.
    max_turnover : float, optional
        A limit on the trades.
    previous_weights : array_like or dict, optional
        The position that trades start from.
    spec : dict, optional
        Any further tables of a spec.
    portfolio_params, fallback, raise_on_failure
        As in skfolio.
    conventions : {"onda", "skfolio"}, optional
        Under "skfolio", ``max_turnover`` is for each asset and not their sum, trading costs enter
        the CVaR too, no ``previous_weights`` means zeros, and no ``budget`` leaves the sum free.

    Attributes
    ----------
    weights_ : ndarray
        The portfolio.
    certificate_ : Certificate or None
        The bound on its expected cost; None if no portfolio was found.

    Examples
    --------
    >>> model = RobustPortfolio(radius=0).fit([[0.02, -0.01], [-0.01, 0.02]])
    >>> model.weights_.round(4).tolist()
    [0.5, 0.5]
    """

    _settings: object

    def __init__(
        self,
        *,
        tail: float = 0.05,
        risk_aversion: float = 1.0,
        transport: str = "mahalanobis",
        forecast: str = "none",
        confidence: float = 0.95,
        radius: float | None = None,
        window: int | None = None,
        min_weights: Any = 0.0,
        max_weights: Any = None,
        budget: float | None = 1.0,
        constraints: list[str] | None = None,
        transaction_costs: Any = 0.0,
        max_turnover: float | None = None,
        previous_weights: Any = None,
        spec: dict[str, Any] | None = None,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
        raise_on_failure: bool = True,
        conventions: Literal["onda", "skfolio"] | None = None,
    ) -> None:
        super().__init__(portfolio_params, fallback, previous_weights, raise_on_failure)
        self.tail, self.risk_aversion, self.transport = tail, risk_aversion, transport
        self.forecast, self.confidence, self.radius = forecast, confidence, radius
        self.window, self.min_weights, self.max_weights = window, min_weights, max_weights
        self.budget, self.constraints, self.spec = budget, constraints, spec
        self.transaction_costs, self.max_turnover = transaction_costs, max_turnover
        self.conventions = conventions

    def fit(self, X: Any, y: Any = None) -> Self:
        """Forget any earlier rows, take these, and solve.

        Parameters
        ----------
        X : array_like or frame
            A row of returns for each period, oldest first. An asset with a gap gets no weight.
        y : None
            Ignored.

        Returns
        -------
        self
            With ``weights_`` and ``certificate_``.

        Examples
        --------
        >>> RobustPortfolio(radius=0).fit([[0.02, -0.01], [-0.01, 0.02]]).certificate_.status
        'optimal'
        """
        self.__dict__.pop("_returns", None)
        self._decide(self._remember(X))
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Take in later rows, and solve again from the last portfolio.

        Parameters
        ----------
        X : array_like or frame
            The new rows of returns. Assets with names may come and go.
        y : None
            Ignored.

        Returns
        -------
        self
            With new ``weights_`` and ``certificate_``.

        Examples
        --------
        >>> model = RobustPortfolio(radius=0).fit([[0.02, -0.01], [-0.01, 0.02]])
        >>> model.partial_fit([[0.01, 0.01]]).certificate_.n
        3
        """
        count = self._remember(X)
        with self._handle_optimization_errors(self._returns, None, method="partial_fit"):
            self._decide(count)
        return self

    def _remember(self, X: Any) -> int:
        """Assets with names may come and go. Returns how many rows are new."""
        self.certificate_: Certificate | None = None
        is_first, is_named = not hasattr(self, "_returns"), hasattr(self, "feature_names_in_")
        reset = is_first or (is_named and hasattr(X, "columns"))
        rows = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan")
        index = X.index if hasattr(X, "iloc") else None
        new = pd.DataFrame(rows, index, getattr(self, "feature_names_in_", None), copy=True)
        if is_first:
            self._check_conventions()
            self._returns, self._assets = new, list[Any]()
        else:
            self._returns = pd.concat([self._returns.reindex(columns=new.columns), new])
        return len(new)

    def _decide(self, count: int) -> None:
        in_use = self._returns.iloc[-self.window if self.window else 0 :]
        is_listed = ~np.isnan(in_use.to_numpy()).any(axis=0)
        if not is_listed.any():
            raise NoPortfolioError("every asset lacks a return in the rows that are in use")
        held = self._position(is_listed)
        stream = self._stream_for(is_listed, held, count)
        if held is not None:
            stream.append(statements=[HOLD.made(held[None])])
        try:
            self.certificate_ = decided(stream.loop)
        except SolverError as error:
            raise NoPortfolioError(str(error)) from None
        self.weights_ = np.zeros(len(is_listed))
        self.weights_[is_listed] = self.certificate_.decision

    def _stream_for(self, is_listed: Mask, held: Vector | None, count: int) -> MemoryStream:
        """The one so far if the assets are the same, and up to date with the rows."""
        returns = self._returns.loc[:, is_listed]
        names = returns.columns if hasattr(self, "feature_names_in_") else None
        spec = common_tables(self, returns.shape[1], names, self._tables(is_listed, held))
        has_budget = self.budget is not None or self.conventions != "skfolio"
        new_loop, settings = partial(_loop_for, spec, has_budget), (repr(spec), held is None)
        assets, self._assets = self._assets, []  # until the stream has the new rows
        try:
            if assets != list(returns.columns):
                self._stream, count = MemoryStream(new_loop, copyable=True), len(returns)
            elif settings != self._settings:
                self._stream.revise(new_loop)
        except SpecError as error:
            raise (NoPortfolioError(str(error)) if self._is_per_asset else error) from None
        new = returns.iloc[-count:].dropna()
        self._stream.append(sorted_by_time(batch_of(new.to_numpy(), new)))
        self._assets, self._settings = list(returns.columns), settings
        return self._stream

    @property
    def _is_per_asset(self) -> bool:
        return self.conventions == "skfolio" and self.max_turnover is not None

    def _position(self, is_listed: Mask) -> Vector | None:
        if self.previous_weights is None and self.conventions != "skfolio":
            return None
        return self._per_asset("previous_weights", 0.0, is_listed)

    def _per_asset(self, name: str, default: float, is_listed: Mask) -> Vector:
        """As in skfolio, a table may name assets that are not there."""
        value, names = getattr(self, name), getattr(self, "feature_names_in_", None)
        if (table := labelled(value)) is not None and names is not None:
            known = {REST, *(asset.strip().casefold() for asset in names)}
            value = {k: v for k, v in table.items() if str(k).strip().casefold() in known}
        listed = None if names is None else list(names)
        rest = 0.0 if name == "min_weights" else None
        return vector(name, value, len(is_listed), default, listed, rest)[is_listed]

    def _tables(self, is_listed: Mask, held: Vector | None) -> dict[str, Any]:
        lower = self._per_asset("min_weights", -np.inf, is_listed)
        upper = self._per_asset("max_weights", np.inf, is_listed)
        costs, turnover = self._per_asset("transaction_costs", 0.0, is_listed), self.max_turnover
        if self.conventions == "skfolio":
            costs = costs * (1 + self.risk_aversion)  # once in the mean, and again in the CVaR
        if self._is_per_asset and held is not None and turnover is not None:
            lower, upper = np.maximum(lower, held - turnover), np.minimum(upper, held + turnover)
            turnover = None
        limits = {"lower": lower.tolist(), "upper": upper.tolist(), "budget": self.budget}
        return {
            "cost": {"kind": "mean_cvar", "tail": self.tail, "risk_aversion": self.risk_aversion},
            "transport": {"kind": self.transport},
            "forecast": {"kind": self.forecast},
            "decision": limits | {"constraints": self.constraints},
            "trading": {"cost": costs.tolist(), "max_turnover": turnover},
        }

    def _check_conventions(self) -> None:
        if self.conventions not in (None, "onda", "skfolio"):
            raise ValueError(f'conventions must be "onda" or "skfolio", not {self.conventions!r}')
        has_costs = self._per_asset(
            "transaction_costs", 0.0, np.ones(self.n_features_in_, bool)
        ).any()
        has_limit = self.max_turnover is not None
        differences = {
            "max_turnover limits the sum of the trades, not each asset's": has_limit,
            "transaction_costs do not enter the CVaR": has_costs and self.risk_aversion,
            "previous_weights=None makes the first trade free": (
                (has_costs or has_limit) and self.previous_weights is None
            ),
            "budget=None means 1": self.budget is None,
        }
        if self.conventions is None and any(differences.values()):
            found = "; ".join(text for text, applies in differences.items() if applies)
            warnings.warn(
                f'RobustPortfolio differs from skfolio: {found}. Set conventions="skfolio" for '
                'its meanings, or conventions="onda" to keep these without a warning',
                stacklevel=4,
            )


def _loop_for(spec: dict[str, Any], has_budget: bool) -> Loop:
    tables = parse_spec(spec).build()
    tables["cost"].sums_to_one = has_budget
    return Loop(Tables(**tables))
