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
    """Orders that are best in the worst case near past demand.

    Fit it on demand alone, as ``fit(demand)``, or as ``fit(X, demand)``. X is ignored unless
    ``forecast="given"``, where it holds your forecasts of that demand, or ``features`` names
    columns of it. A ``period`` follows a season. With a ``lead_time``, the order is net of the
    ``stock``, and ``sales`` says that this limited the rows.
    ``radius=None`` calibrates it to the ``confidence``, and ``spec`` takes any further
    tables. After a fit, ``order_`` is the next order and ``certificate_`` its ``Certificate``.
    """

    def __init__(
        self, holding: Any = 1.0, shortage: Any = 1.0, *, period: Any = None,
        forecast: str | None = None, confidence: float = 0.95, radius: float | None = None,
        window: int | None = None, spec: dict[str, Any] | None = None,
        features: Any = None, holidays: str | None = None, lead_time: Any = None,
        sales: bool = False,
    ) -> None:  # fmt: skip
        self.holding, self.shortage = holding, shortage
        self.period, self.forecast = period, forecast
        self.features, self.holidays = features, holidays
        self.lead_time, self.sales = lead_time, sales
        self.confidence, self.radius, self.window, self.spec = confidence, radius, window, spec

    def fit(self, X: Any, y: Any = None, sold_out: Any = None, stock: Any = None) -> Self:
        for fitted in ("_fitted", "certificate_", "order_"):
            self.__dict__.pop(fitted, None)
        return self.partial_fit(X, y, sold_out, stock)

    def partial_fit(self, X: Any, y: Any = None, sold_out: Any = None, stock: Any = None) -> Self:
        """Take in later rows, and solve again. ``sold_out`` is true where demand was at least y,
        and ``stock`` is a dict of ``on_hand`` and ``arriving`` after these rows."""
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
        """Say what is on hand and what arrives before each coming sample, and solve again."""
        check_is_fitted(self)
        loop, given = self._fitted.loop, {"on_hand": on_hand, "arriving": arriving}
        self._fitted.append(statements=[stocked(given, loop.model.stock_motion, loop.columns)])
        return self._solved()

    def expect(self, *, features: Any) -> Self:
        """Give the features of the coming samples, in order, and solve again."""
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
        """An order for each row of X: for its date, its forecasts, or else its turn.

        Without X, the one order for the next sample.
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
        """Minus the mean cost of the orders, so that more is better."""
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
