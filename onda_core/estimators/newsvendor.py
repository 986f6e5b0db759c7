"""The newsvendor as a scikit-learn estimator."""

from functools import partial
from itertools import count
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import (
    check_array,
    check_consistent_length,
    check_is_fitted,
    validate_data,
)

from onda_core.arrays import Matrix
from onda_core.estimators.fitted import batch_of, common_tables, decided
from onda_core.intake.batch import Batch
from onda_core.intake.clock import LocalClock
from onda_core.intake.fields import with_user_fields
from onda_core.intake.times import NO_TIME
from onda_core.log.admission import sorted_by_time
from onda_core.log.memory import MemoryStream
from onda_core.log.statements import foreseen, stocked
from onda_core.loop import Loop


class RobustNewsvendor(BaseEstimator):  # type: ignore[misc]
    """Orders that are best in the worst case near past demand, as a scikit-learn estimator.

    Parameters
    ----------
    holding, shortage : float, list or dict
        The cost of a unit left over, and of a unit missed: for all items, for each, or by name.
    period : float or sequence, optional
        The samples in a season, or in each of several.
    forecast : {"none", "seasonal", "pooled", "given"}, optional
        By default, the simplest that takes the ``period``, ``features`` and ``holidays``.
    confidence : float
        The chance that the certificate holds.
    radius : float, optional
        A fixed radius. By default it is calibrated to the ``confidence``.
    window : int, optional
        Use only this many of the latest rows.
    spec : dict, optional
        Any further tables of a spec.
    features : sequence of str, optional
        The columns of X that are known in advance.
    holidays : str, optional
        A country or a region, such as "DE-BY".
    lead_time : int, list or dict, optional
        If given, the order is net of the ``stock``, and arrives after so many samples.
    sales : bool
        Whether the rows are sales, which the stock has limited.

    Attributes
    ----------
    order_ : ndarray
        The next order.
    certificate_ : Certificate
        The bound on its expected cost.

    Examples
    --------
    >>> RobustNewsvendor(holding=1, shortage=3).fit([[10], [20], [30]]).order_.tolist()
    [30.0]
    """

    def __init__(
        self,
        holding: Any = 1.0,
        shortage: Any = 1.0,
        *,
        period: Any = None,
        forecast: str | None = None,
        confidence: float = 0.95,
        radius: float | None = None,
        window: int | None = None,
        spec: dict[str, Any] | None = None,
        features: Any = None,
        holidays: str | None = None,
        lead_time: Any = None,
        sales: bool = False,
    ) -> None:
        self.holding, self.shortage = holding, shortage
        self.period, self.forecast = period, forecast
        self.features, self.holidays = features, holidays
        self.lead_time, self.sales = lead_time, sales
        self.confidence, self.radius, self.window, self.spec = confidence, radius, window, spec

    def fit(self, X: Any, y: Any = None, sold_out: Any = None, stock: Any = None) -> Self:
        """Forget any earlier rows, take these, and solve.

        Parameters
        ----------
        X : array_like or frame
            The demand, oldest first, if there is no y. Otherwise it holds the ``features``, or your
            forecasts under ``forecast="given"``, and is else read only for its dates.
        y : array_like or frame, optional
            The demand, with a column for each item.
        sold_out : array_like of bool, optional
            Shaped like the demand, and true where that was at least the cell.
        stock : dict, optional
            The ``on_hand`` and ``arriving`` after these rows.

        Returns
        -------
        self
            With ``order_`` and ``certificate_``.

        Examples
        --------
        >>> RobustNewsvendor(1, 3).fit([[10], [20], [30]]).certificate_.n
        3
        """
        for fitted in ("_fitted", "certificate_", "order_"):
            self.__dict__.pop(fitted, None)
        return self.partial_fit(X, y, sold_out, stock)

    def partial_fit(self, X: Any, y: Any = None, sold_out: Any = None, stock: Any = None) -> Self:
        """Take in later rows, and solve again from the last order.

        Parameters
        ----------
        X, y, sold_out, stock
            The new rows, as for ``fit``.

        Returns
        -------
        self
            With a new ``order_`` and ``certificate_``.

        Examples
        --------
        >>> RobustNewsvendor(1, 3).fit([[10], [20]]).partial_fit([[30]]).order_.tolist()
        [30.0]
        """
        is_first = not hasattr(self, "_fitted")
        features, demand = self._read(X, y, reset=is_first)
        labelled = X if y is None else y
        if is_first:
            self._is_flat = y is not None and np.asarray(y).ndim == 1
            self._names = getattr(labelled, "columns", None)
            spec = common_tables(self, demand.shape[1], self._names, self._tables())
            self._fitted = MemoryStream(partial(Loop.from_spec, spec), copyable=True)
        is_given = self.forecast == "given"
        if is_given and (y is None or features.shape != demand.shape):
            raise ValueError('under forecast="given", X must hold a forecast for each value of y')
        means = self._in_order(features) if is_given else None
        beside = {"sold_out": sold_out, "features": self._features_in(X)}
        batch = batch_of(demand, labelled, X, forecasts=means)
        loop = self._fitted.loop
        stated = [] if stock is None else [stocked(stock, loop.model.stock_motion, loop.columns)]
        self._fitted.append(sorted_by_time(with_user_fields(batch, beside, loop.columns)), stated)
        return self._solved()

    def stock(self, on_hand: Any, arriving: Any = None) -> Self:
        """Say what is in stock now, and solve again. It needs a ``lead_time``.

        Parameters
        ----------
        on_hand : array_like or dict
            A value for each item, or a table by name.
        arriving : sequence or frame, optional
            A row like that for each sample of the lead time, with what arrives before it.

        Returns
        -------
        self
            With a new ``order_`` and ``certificate_``.

        Examples
        --------
        >>> shop = RobustNewsvendor(1, 3, lead_time=0).fit([[10], [20], [30]])
        >>> shop.stock([12]).order_.tolist()
        [18.0]
        """
        check_is_fitted(self)
        loop, given = self._fitted.loop, {"on_hand": on_hand, "arriving": arriving}
        self._fitted.append(statements=[stocked(given, loop.model.stock_motion, loop.columns)])
        return self._solved()

    def expect(self, *, features: Any) -> Self:
        """Give the features of the coming samples, and solve again.

        Parameters
        ----------
        features : dict or frame
            Each feature's values for the coming samples, in order.

        Returns
        -------
        self
            With a new ``order_`` and ``certificate_``.

        Examples
        --------
        >>> import pandas as pd
        >>> X = pd.DataFrame({"offer": np.arange(200) % 5 == 0}, dtype=int)
        >>> shop = RobustNewsvendor(features=["offer"]).fit(X, 10 + 20 * X["offer"])
        >>> bool(shop.expect(features={"offer": [1]}).order_[0] > 20)
        True
        """
        check_is_fitted(self)
        loop = self._fitted.loop
        coming = loop.tables.forecast.read_coming(features, loop.dimension, loop.columns)
        self._fitted.append(statements=foreseen(coming))
        return self._solved()

    def _solved(self) -> Self:
        loop = self._fitted.loop
        self.certificate_ = loop.solve() if self.forecast == "given" else decided(loop)
        self.order_ = self.certificate_.decision
        return self

    def predict(self, X: Any = None) -> Matrix:
        """Return the next order, or an order for each row of X.

        Parameters
        ----------
        X : array_like or frame, optional
            A row for each order, which is for its date, its features or forecasts, or else its
            turn. With a ``lead_time`` it must be left out.

        Returns
        -------
        ndarray
            The orders in rows; or, without X, the one order for the next sample.

        Examples
        --------
        >>> RobustNewsvendor(1, 3).fit([[10], [20], [30]]).predict().tolist()
        [30.0]
        """
        check_is_fitted(self)
        if X is None:
            if self.order_ is None:
                raise ValueError('under forecast="given", predict needs the forecasts as X')
            return np.array(self.order_)
        if self._fitted.loop.model.stock_motion:
            raise ValueError(
                "with a lead_time each order depends on the stock by then, so there is only the "
                "next: call predict() without X"
            )
        rows = np.zeros((len(X), 1)) if self._feature_names else self._read(X, None, reset=False)[0]
        if self.forecast == "given":
            orders = self._for_forecasts(self._in_order(rows))
        elif self.certificate_.forecast:
            orders = self._in_season(batch_of(rows, X), self._features_in(X))
        else:
            orders = np.tile(self.predict(), (len(rows), 1))
        return orders[:, 0] if self._is_flat else orders

    def score(self, X: Any, y: Any = None) -> float:
        """Score the orders that ``predict`` gives for these rows.

        Parameters
        ----------
        X, y
            The rows, as for ``fit``.

        Returns
        -------
        float
            Minus their mean cost, so that more is better.

        Examples
        --------
        >>> RobustNewsvendor(1, 3).fit([[10], [20], [30]]).score([[25]])
        -5.0
        """
        orders, (_, demand) = self.predict(X), self._read(X, y, reset=False)
        cost = self._fitted.loop.cost
        pairs = zip(orders.reshape(demand.shape), demand, strict=True)
        return -float(np.mean([cost.value(order, row[None]) for order, row in pairs]))

    @property
    def _feature_names(self) -> list[str]:
        """The ``features``, which may have been given as any sequence, or as one name."""
        if self.features is None:
            return []
        return [self.features] if isinstance(self.features, str) else list(self.features)

    def _features_in(self, X: Any) -> dict[str, Any] | None:
        if not self._feature_names:
            return None
        if lacking := [
            name for name in self._feature_names if name not in getattr(X, "columns", ())
        ]:
            raise ValueError(f"X must be a frame with the feature {lacking[0]!r}")
        return {name: X[name].to_list() for name in self._feature_names}

    def _in_order(self, forecasts: Matrix) -> Matrix:
        """By name, if X and y have the same names."""
        given, wanted = list(getattr(self, "feature_names_in_", ())), self._names
        if wanted is None or set(given) != set(wanted):
            return forecasts
        return forecasts[:, [given.index(name) for name in wanted]]

    def _for_forecasts(self, means: Matrix) -> Matrix:
        loop, orders = self._fitted.copy_of_loop(), []
        for mean in means:
            loop.expect(np.array([mean, np.ones(len(mean))]))
            orders.append(decided(loop).decision)
        return np.array(orders)

    def _in_season(self, dated: Batch, features: dict[str, Any] | None) -> Matrix:
        """Return an order for each row's date, or else for its turn.

        Dates go by the local clock, which a change of the clocks does not shift. One that the fit
        has passed gets today's order for its own place in the season.
        """
        loop, times = self._fitted.copy_of_loop(), LocalClock().local_times(dated)
        orders = np.empty((dated.size, loop.dimension))
        skipped, previous = -1, NO_TIME
        for k in np.argsort(times, kind="stable").tolist():
            own = {name: [values[k]] for name, values in (features or {}).items()}
            if NO_TIME < times[k] <= loop.forecast.newest_time:
                row = with_user_fields(dated.select([k]), {"features": own or None}, None)
                loop.begin_period()
                loop.forecast.look_at(row)
            else:
                is_repeated = times[k] == previous != NO_TIME
                skipped = _samples_before(loop, times[k], skipped + (not is_repeated))
                if own:
                    coming = {name: value * (skipped + 1) for name, value in own.items()}
                    loop.foresee(loop.tables.forecast.read_coming(coming, loop.dimension, None))
                loop.begin_period(skipped)
            orders[k], previous = decided(loop).decision, times[k]
        return orders

    def _read(self, X: Any, y: Any, reset: bool) -> tuple[Matrix, Matrix]:
        if y is None and self._feature_names:
            raise ValueError("with features, X holds them and y the demand")
        if y is None:
            X = X.to_frame() if hasattr(X, "to_frame") else X
            return (validate_data(self, X, reset=reset, dtype=float),) * 2
        if not reset and self._names is not None and hasattr(y, "columns"):
            y = y[list(self._names)]
        demand = check_array(y, ensure_2d=False, dtype=float, input_name="y")
        loose = (
            {"dtype": None, "ensure_all_finite": False} if self._feature_names else {"dtype": float}
        )
        features = validate_data(self, X, reset=reset, **loose)
        check_consistent_length(features, demand)
        return features, demand.reshape(len(demand), -1)

    def _tables(self) -> dict[str, Any]:
        known = {"features": self._feature_names, "holidays": self.holidays}
        known = {key: value for key, value in known.items() if value}
        period = np.asarray(self.period, object).tolist()  # a tuple or an array becomes a list
        is_pooled = known or isinstance(period, list)
        kind = self.forecast or ("pooled" if is_pooled else "seasonal" if period else "none")
        forecast = {"kind": kind, "period": period or 1, **known}
        cost = {"kind": "newsvendor", "holding": self.holding, "shortage": self.shortage}
        tables = {"cost": cost, "forecast": forecast, "samples": {"sales": self.sales}}
        return tables | (
            {} if self.lead_time is None else {"inventory": {"lead_time": self.lead_time}}
        )


def _samples_before(loop: Loop, local_time: int, at_least: int) -> int:
    """Count the coming samples that lie before this time."""
    for skipped in count(at_least):
        loop.begin_period(skipped)
        coming = loop.forecast.prediction
        if coming is None or coming.local_time is None or coming.local_time >= local_time:
            break
    return skipped
