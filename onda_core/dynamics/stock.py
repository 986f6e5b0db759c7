"""What a shop has on hand and on its way, and which sales emptied it."""

import sys
from typing import Any, cast

import numpy as np

from onda_core.arrays import Cube, Mask, Matrix, State, Vector, nest, unnest
from onda_core.confidence.sales import SalesWatch
from onda_core.dynamics.base import Columns, Dynamics
from onda_core.forecast.base import Forecaster
from onda_core.forecast.timed import TimedForecaster
from onda_core.intake.batch import Batch
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.intake.zone import Zone, published
from onda_core.inventory.look_ahead import ITEM, PERIODS, shifts
from onda_core.inventory.motion import StockMotion, available, padded
from onda_core.inventory.timetable import Timetable
from onda_core.inventory.trials import Trials
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.problem import Problem
from onda_core.names import Names

_HOW = "with stock(), PUT /stock or --stock"
_UNSTATED = f"no stock has been stated, so the shelves are taken as empty; state it {_HOW}"
_ROLLED = (
    "the stock was last stated {} ago, and has been rolled forward with no order assumed; "
    f"state it again {_HOW}"
)
_OVERSOLD = (
    "{} of the items sold more than their stated stock, so it is not known whether they sold out; "
    "state each order among the arrivals"
)
_LOOKS_LIKE_SALES = (
    "the samples keep equalling the stated stock and never exceed it, so they look like sales "
    "rather than demand; the orders will then sink. Set samples.sales = true"
)


class Stock(Dynamics):
    """A newsvendor's orders, which arrive after a lead time and add to what earlier ones left.

    The state is a stock, as ``inventory.motion`` describes it. The atoms are the *net demand*:
    what is left for the order to meet in the period of its arrival.
    """

    moves_with_samples = True
    is_by_column = True
    state: Matrix

    def __init__(
        self,
        problem: Problem,
        motion: StockMotion,
        are_sales: bool,
        forecast_kind: str,
        zone: Zone | None,
    ) -> None:
        """If the samples ``are_sales``, one that empties the stock hides some of the demand."""
        super().__init__(problem.cost, motion.empty())
        self._motion, self._are_sales, self._zone = motion, are_sales, zone
        self.delay = motion.longest
        self.horizon = self.delay + (
            PERIODS if _gains_by_looking_ahead(motion, forecast_kind) else 1
        )

        cost, whole = cast(Newsvendor, problem.cost), problem.feasible.whole
        self._items = np.zeros(cost.dimension, ITEM)
        self._items["holding"], self._items["shortage"] = cost.holding, cost.shortage
        self._items["lead_time"] = motion.lead_times
        self._items["step"] = whole.step if whole else 0.0

        # Where the samples are demand as it is, zeros say that there is none.
        has_trials = are_sales or forecast_kind in ("seasonal", "pooled")
        self._trials = Trials(problem.feasible, cost.dimension) if has_trials else None

        self._has_forecast = forecast_kind != "none"
        self._age = -1
        """The samples since the last statement; -1 before the first."""
        self._is_oversold = np.zeros(cost.dimension, bool)
        self._last_oversold = 0
        self._watch = SalesWatch()
        self._own_times = Timetable(zone)
        self._times: TimedForecaster = self._own_times

    def restate(self, state: Matrix) -> None:
        self.state, self._age = self._motion.as_stated(state), 0
        self._is_oversold[:] = False

    def observe(self, samples: Batch) -> Batch:
        """Take the samples out of the stock, and mark the sales that emptied it as sold out."""
        if self._times is self._own_times:
            self._own_times.add(samples)
        if self._trials:
            self._trials.add(samples.rows, self.state, self._motion.most > 0)
        if self._age < 0:
            return samples
        flags = samples.fields.get(SOLD_OUT)
        if not (self._age or self._are_sales or self._motion.least):
            if flags is None or not flags[0].any():
                self._watch.add(available(self.state), samples.rows[0])
            else:
                self._watch.reset()
        self.state, emptied = self._motion.sold_from(self.state, samples.rows, self._is_oversold)
        self._age += samples.size
        self._last_oversold = int(self._is_oversold.sum())
        if not self._are_sales:
            return samples
        return samples.with_fields({SOLD_OUT: emptied if flags is None else emptied | flags})

    def after_decision(self, state: Matrix | None, decision: Vector) -> Matrix:
        assert state is not None
        return self._motion.with_order(state, decision)

    def after_samples(self, state: Matrix, samples: Matrix) -> Matrix:
        return self._motion.after(state, samples)

    def atoms(self, state: Matrix, paths: Cube, columns: Columns) -> Matrix:
        return self._motion.net_demand(state, paths, columns)

    @property
    def plans_apart(self) -> bool:
        trials = self._trials
        has_trial = trials and trials.due(self.state).any()
        has_launch = trials and not self._has_forecast and trials.least_supply(sys.maxsize).any()
        return super().plans_apart or bool(has_trial or has_launch)

    def planning_atoms(self, state: Matrix, paths: Cube, columns: Columns) -> Matrix:
        """Shift each item's net demand, so that its quantile is the best order looking ahead."""
        if self._trials and not self._has_forecast:
            least = self._trials.least_supply(paths.shape[2])[columns]
            if least.any():  # an item that was launched lately is planned on its recent sales
                paths = paths.copy()
                paths[least > 0] = least[least > 0, None, None]
        net = np.sort(self.atoms(state, paths, columns), axis=1)
        if self.horizon > self.delay + 1:
            stock = np.ascontiguousarray(padded(state[:, columns], self.horizon + 1))
            net += shifts(self._items[columns].copy(), stock, paths, net)[:, None]
        if self._trials and (is_due := self._trials.due(state)[columns]).any():
            net[is_due] = self._trials.sizes()[columns][is_due, None]
        return net

    def costs(self, state: Matrix | None, x: Vector, samples: Matrix) -> Vector:
        return self.cost.value(self.supply(state), samples)

    def score(
        self, state: Matrix, x: Vector, age: int, sample: Vector, sold_out: Mask
    ) -> tuple[float, Matrix]:
        """Score each item in the period in which its own order arrives.

        The order changes nothing before then, so the state is followed without it.
        """
        demand, arrives = (
            self._demand(state, x, age, sample, sold_out),
            self._motion.lead_times == age,
        )
        net = np.where(arrives, demand - available(state), x)  # the other items cost nothing now
        later = self.after_samples(state, demand[None])
        return float(self.cost.value(x, net[None])[0]), later[: self.delay - age + 1]

    def net_demand(
        self, state: Matrix, x: Vector, age: int, sample: Vector, sold_out: Mask
    ) -> Vector:
        net = self._demand(state, x, age, sample, sold_out) - available(state)
        return np.where(self._motion.lead_times == age, net, np.nan)

    def _demand(self, state: Matrix, x: Vector, age: int, sample: Vector, sold_out: Mask) -> Vector:
        """Return the demand. An item that sold out is taken to have sold all with the order x."""
        there = available(state) + x * (self._motion.lead_times == age)
        return np.where(sold_out, np.maximum(sample, there), sample)

    def supply(self, state: Matrix | None) -> Vector:
        assert state is not None
        return available(state)

    def recorded(self, state: Matrix | None, samples: Matrix) -> Matrix | None:
        return np.minimum(samples, self.supply(state)) if self._are_sales else None

    def follow(self, forecaster: Forecaster | None) -> None:
        if isinstance(forecaster, TimedForecaster):
            self._times = forecaster

    def describe(self) -> dict[str, Any]:
        lead_times, times = self._motion.lead_times.tolist(), {}
        for lead in set(lead_times):
            time = self._times.time_of(lead)
            times[lead] = None if time is None else published(time, self._zone)
        is_one = len(set(times.values())) == 1
        inventory = {
            "on_hand": self.state[0].tolist(),
            "arriving": self.state[1:].tolist(),
            "serves": times[lead_times[0]] if is_one else [times[lead] for lead in lead_times],
        }
        return {"inventory": inventory}

    def notes(self, columns: Names) -> list[str]:
        trials = self._trials.notes(self.state, columns) if self._trials else []
        if self._age < 0:
            return [_UNSTATED, *trials]
        ago = "one sample" if self._age == 1 else f"{self._age} samples"
        notes = [_ROLLED.format(ago)] if self._age else []
        if self._are_sales and self._last_oversold:
            notes.append(_OVERSOLD.format(self._last_oversold))
        return notes + trials + [_LOOKS_LIKE_SALES] * self._watch.is_convinced

    def save(self) -> State:
        counts = np.array([self._age, self._last_oversold, self._watch.evidence])
        own: State = {"held": self.state, "counts": counts, "oversold": self._is_oversold}
        own |= nest("trials", self._trials.state()) if self._trials else {}
        return nest("stock", own | nest("times", self._own_times.state()))

    def load(self, saved: State) -> None:
        own = unnest("stock", saved)
        self.state, self._is_oversold = own["held"], own["oversold"]
        self._age, self._last_oversold, self._watch.evidence = own["counts"].tolist()
        self._own_times.load(unnest("times", own))
        if self._trials:
            self._trials.load(unnest("trials", own))


def _gains_by_looking_ahead(motion: StockMotion, forecast_kind: str) -> bool:
    """Tell whether some order can be better than the quantile of net demand.

    None is under backorders, with no leftovers, or for steady demand with no lead time. A given
    forecast has nothing to look ahead with.
    """
    if motion.least or not motion.most or forecast_kind == "given":
        return False
    return forecast_kind != "none" or motion.longest > 0
