"""A stream's own stock: what it has, which sales emptied it, and how its order is chosen."""

import sys
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from onda_core.arrays import Cube, Flags, Indices, Matrix, State, Vector, nest, unnest
from onda_core.confidence.sales import SalesWatch
from onda_core.dynamics import stock_notes
from onda_core.dynamics.base import Fitted
from onda_core.dynamics.buyer import Buyer
from onda_core.dynamics.scenarios import Columns, Scenarios
from onda_core.dynamics.shop import Shop
from onda_core.errors import SampleError, SolverError, SpecError
from onda_core.forecast.table import Forecast
from onda_core.intake.batch import Batch
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.intake.times import NO_TIME
from onda_core.intake.zone import Zone
from onda_core.inventory.arrears import SUPPLY, Arrears
from onda_core.inventory.benches import items_of
from onda_core.inventory.ledger import Ledger, use_up
from onda_core.inventory.look_ahead import PERIODS, shifts
from onda_core.inventory.motion import NONE_POSTPONED, available, padded
from onda_core.inventory.open_rules import after_placing, forces_orders, with_open_items
from onda_core.inventory.order_requests import OrderDesk, lines_in
from onda_core.inventory.schedule import Schedule, Scheduler
from onda_core.inventory.terms import OrderTerms
from onda_core.inventory.timetable import Due
from onda_core.inventory.trials import Trials
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.problem import Problem
from onda_core.names import Names, Places
from onda_core.solvers.method import Bounds

_LARGE_LOT = 0.75
"""A pack or a least order of more than so many samples' demand needs the planner."""
_FLAGS_KEPT = 500
"""The latest samples for which it is remembered which cells emptied the stock."""


class Stock(Shop):
    """A newsvendor's orders, which arrive after a lead time and add to what earlier ones left.

    Under plain terms an order serves one sample, and the atoms are the *net demand*: what is left
    for it to meet then. Under any others the ``Buyer`` simulates the samples that it serves.
    """

    state: Matrix

    def __init__(
        self,
        problem: Problem,
        costs: Newsvendor,
        terms: OrderTerms,
        are_sales: bool,
        forecast: Forecast,
        zone: Zone | None,
    ) -> None:
        """``costs`` has the spec's own holding and shortage."""
        super().__init__(problem, costs, terms, are_sales)
        self._has_forecast = forecast.kind != "none"
        self.horizon = terms.served + _further_horizon(terms, forecast.kind)
        self._items = items_of(terms, costs.holding, costs.shortage, problem.feasible)
        self._is_forced = forces_orders(problem)
        self._scheduler, self._problems = Scheduler(terms), dict[bytes, Problem]()

        # Where the samples are demand as it is, zeros say that there is none.
        has_trials = are_sales or forecast.is_learnt
        self._trials = Trials(problem.feasible, costs.dimension) if has_trials else None

        self._arrears = Arrears(terms.fill_rates) if terms.fill_rates.any() else None
        self.ledger = Ledger(terms.motion, zone)
        self._rows, self._age = 0, -1
        """The samples so far, and those since the last count, which is -1 before the first."""
        self._is_fresh = False
        """Whether the user has said anything of the stock since the last sample."""
        self._has_fractions = np.zeros(costs.dimension, bool)
        self._emptied: Flags = np.zeros((0, costs.dimension), bool)
        self._watch, self._last_oversold = SalesWatch(), 0
        self._is_planned = False
        """Whether the last order was the planner's."""
        self._renew()

    # The stream's own stock

    def restate(self, state: Matrix) -> None:
        shelf = self.shelves.unpacked(state)
        self.ledger.replace(shelf.stock, shelf.expiries, shelf.postponed)
        self._age, self._is_fresh = 0, True
        self._renew()

    def hear(self, kind: str, values: Any) -> None:
        """Take a count, an order or an amendment from the log."""
        if kind == "restock" and values["stock"].shape[1] == len(self._items):
            self._count(**values)
        elif kind == "place":
            self.ledger.place(values["id"], *lines_in(values["lines"]))
        elif kind == "amend":
            due = values["due"] and Due(*np.array(values["due"], np.int64)[:, None])
            self.ledger.amend(values["id"], values["quantity"], due)
        self._is_fresh = True
        self._renew()

    def _count(self, stock: Matrix, as_of: int | None, may_be_slip: bool) -> None:
        if as_of is not None and as_of != NO_TIME:
            as_of = self.ledger.timetable.clock.local(as_of)
        self.ledger.count(stock, as_of, may_be_slip)
        self._age = 0

    def observe(self, samples: Batch) -> Batch:
        """Take the samples out of the stock, and mark the sales that emptied it as sold out."""
        stock, rows, flags = self._shelf.stock, samples.rows, samples.fields.get(SOLD_OUT)
        if self._trials:
            self._trials.add(rows, stock, self._motion.most > 0)
        if self._is_fresh and not (self._are_sales or self._motion.least):
            if flags is None or not flags[0].any():
                self._watch.add(available(stock), rows[0])
            else:
                self._watch.reset()
        self._has_fractions |= (rows != np.rint(rows)).any(axis=0)

        supply, is_oversold = self.ledger.sell(samples)
        self._rows, self._is_fresh = self._rows + samples.size, False
        self._age += samples.size if self._age >= 0 else 0
        self._last_oversold = int(self.ledger.is_oversold.sum())
        self._renew()
        if self._are_sales:  # a stock that has been oversold is wrong, and tells nothing any more
            supply[is_oversold] = np.nan
        if self._arrears and self.ledger.is_kept:
            samples = samples.with_fields({SUPPLY: supply})
        if not (self._are_sales and self.ledger.is_kept):
            return samples
        emptied = use_up(rows, supply)
        self._emptied = np.vstack([self._emptied, emptied[-_FLAGS_KEPT:]])[-_FLAGS_KEPT:]
        return samples.with_fields({SOLD_OUT: emptied if flags is None else emptied | flags})

    def learn(self, samples: Batch, factor: float) -> None:
        if self._arrears and SUPPLY in samples.fields:
            demand = samples.fields.get("expected", samples.rows)
            self._arrears.add(demand, samples.fields[SUPPLY], factor)

    def _renew(self) -> None:
        """Work out the state from the ledger, and forget what rested on the last one."""
        ledger = self.ledger
        postponed = ledger.postponed() if self.terms.latest else NONE_POSTPONED
        self._shelf = self.shelves.new(ledger.stock(), ledger.expiries, self._rows, postponed)
        self.state = self.shelves.packed(self._shelf)
        self._known_schedule: Schedule | None = None
        self._known_buyer: Buyer | None = None
        self._known_problem: Problem | None = None

    @property
    def _schedule(self) -> Schedule:
        if self._known_schedule is None:
            self._known_schedule = self._scheduler.schedule(self.ledger.timetable)
        return self._known_schedule

    @property
    def _buyer(self) -> Buyer:
        if self._known_buyer is None:
            if self._arrears:
                self._items["fill_rate"] = self._arrears.aims()
            self._known_buyer = Buyer(self.terms, self._items, self._shelf, self._schedule)
        return self._known_buyer

    def order_desk(self, names: Names) -> OrderDesk:
        """Return what checks a user's orders against the ledger, and lists them."""

        def usual_waits() -> Indices:
            try:
                days = np.where(self._schedule.is_open, 0, self._schedule.next_days)
            except SolverError as error:
                raise SampleError(f"the order needs a due date, as {error}") from None
            return self._motion.lead_times + days

        return OrderDesk(self.ledger, names, usual_waits)

    def emptied(self, count: int) -> Flags:
        """Return the cells of so many of the latest samples whose sales emptied the stock."""
        known = self._emptied[-count:]
        return np.vstack([np.zeros((count - len(known), len(self._items)), bool), known])

    # What an order is chosen and certified on

    def problem(self, base: Problem) -> Problem:
        if self._known_problem is None:
            problem = self._on_order_days(base)
            if self.ledger.book.has_orders:
                problem = after_placing(problem, self._placed())
            self._known_problem = problem
        return self._known_problem

    def _on_order_days(self, base: Problem) -> Problem:
        if not (self.terms.weekdays.any() and self._rows):
            return base
        is_open = self._schedule.is_open
        if is_open.tobytes() not in self._problems:
            self._problems[is_open.tobytes()] = with_open_items(base, is_open)
        return self._problems[is_open.tobytes()]

    def choose(
        self, problem: Problem, scenarios: Scenarios
    ) -> Generator[None, None, Bounds | None]:
        self._is_planned = self.is_simulated or self._needs_the_planner(scenarios)
        if not self._is_planned:
            return None
        trials = launched = np.zeros(len(self._items))
        if self._trials:
            trials = self._trials.due(self._shelf.stock) * self._trials.sizes()
            trials = np.minimum(trials, self._items["upper"])
        if self._trials and not self._has_forecast:
            launched = self._trials.least_supply(len(scenarios))
        return (yield from self._buyer.choose(problem, scenarios, trials, launched, self._placed()))

    def _placed(self) -> Vector:
        """Return what has been ordered already, to come together with today's order."""
        return self.ledger.book.due_after(self._motion.lead_times)

    def _needs_the_planner(self, scenarios: Scenarios) -> bool:
        """Tell whether some order under plain terms may last for long after the sample it
        serves."""
        items, motion = self._items, self._motion
        # Under backorders, the next sample alone shows when a pack is due.
        lots = np.maximum(items["least_order"], 0 if motion.least else items["step"])
        is_in_bulk = lots > np.where(self._has_fractions, 0, 1)  # single units are no pack
        if not (motion.most and is_in_bulk.any()):
            return bool(motion.most and self._is_forced)
        rates = scenarios.moments()[0]
        return self._is_forced or bool(
            (is_in_bulk & (rates > 0) & (lots > _LARGE_LOT * rates)).any()
        )

    def atoms(self, state: Matrix, paths: Cube, columns: Columns) -> Matrix:
        return self._motion.net_demand(state, paths, columns)

    def simulated_atoms(self, x: Vector, paths: Cube, columns: Columns) -> Matrix:
        return self._buyer.atoms(x, paths, columns)

    def fitted(self, scenarios: Scenarios) -> Iterator[Fitted] | None:
        return self._buyer.fitted(scenarios, self.delay + 1) if self.is_simulated else None

    def regret(self, x: Vector) -> float:
        return self._buyer.regret(x)

    def check_decision(self, x: Vector) -> None:
        self._buyer.check(x)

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

    # What the audit and the replay are told

    def audited_state(self) -> Matrix:
        shelf = self.shelves.shortened(self._shelf, self.delay + 1)
        if self.is_simulated:
            shelf = shelf._replace(ends=self._motion.lead_times + self._schedule.next_days)
        return self.shelves.packed(shelf)

    def net_demand(self, state: Matrix, *scored: Any) -> Vector | None:
        """Return nothing for the planner's orders, which one sample is too short to judge."""
        return None if self._is_planned else super().net_demand(state, *scored)

    def promised_by_sample(self, state: Matrix, certificate: float) -> Vector | None:
        """Give each item's share of the certificate to the samples that its order serves."""
        if not self.is_simulated:
            return None
        costs, schedule = self._buyer.mean_costs, self._schedule
        shares = costs / costs.sum() if costs.any() else np.full(len(costs), 1 / len(costs))
        is_placed = self.shelves.unpacked(state).clock % self.terms.reviews == 0
        since_due = np.arange(self.delay + 1)[:, None] - self._motion.lead_times
        is_served = (since_due >= 0) & (since_due < schedule.next_days)
        return is_served @ (certificate * shares * (schedule.is_open & is_placed))

    # What is published and stored

    def describe(self) -> dict[str, Any]:
        lead_times, stock = self._motion.lead_times.tolist(), self._shelf.stock
        times = {lead: self.ledger.timetable.sample_time(lead) for lead in set(lead_times)}
        is_one = len(set(times.values())) == 1
        inventory = {
            "on_hand": stock[0].tolist(),
            "arriving": self.ledger.stock(self.delay + 1)[1:].tolist(),
            "serves": times[lead_times[0]] if is_one else [times[lead] for lead in lead_times],
        }
        return {"inventory": inventory}

    def explain(
        self, x: Vector, scenarios: Scenarios, columns: Names, item: Any
    ) -> dict[str, Any] | None:
        place = None if item is None else _place_of(item, columns, len(x))
        return self._buyer.explain(x, scenarios, self.ledger.timetable, columns, place)

    def notes(self, columns: Names) -> list[str]:
        notes = stock_notes.on_the_count(self.ledger, self._age)
        if self._are_sales and self._last_oversold:
            notes.append(stock_notes.on_oversold(self.ledger, self._last_oversold, columns))
        if self._trials:
            is_due = self._trials.due(self._shelf.stock)
            if self._is_planned and self._known_buyer:  # its supplier may get no order today
                is_due &= self._known_buyer.chosen > 0
            notes += [stock_notes.on_trials(is_due, columns)] if is_due.any() else []
        notes += self._known_buyer.notes(columns) if self._known_buyer else []
        return notes + [stock_notes.LOOKS_LIKE_SALES] * self._watch.is_convinced

    def save(self) -> State:
        counts = [self._rows, self._age, self._is_fresh, self._last_oversold, self._watch.evidence]
        own: State = {"counts": np.array(counts), "fractions": self._has_fractions}
        own |= {"emptied": self._emptied} | nest("ledger", self.ledger.state())
        own |= nest("arrears", self._arrears.state()) if self._arrears else {}
        return nest("stock", own | (nest("trials", self._trials.state()) if self._trials else {}))

    def load(self, saved: State) -> None:
        own = unnest("stock", saved)
        if "held" in own:
            return self._load_without_a_ledger(own, int(saved["arrivals.counts"][0]))
        self._rows, self._age, is_fresh, *watched = own["counts"].tolist()
        self._is_fresh, (self._last_oversold, self._watch.evidence) = bool(is_fresh), watched
        self._has_fractions, self._emptied = own["fractions"], own["emptied"]
        self.ledger.load(unnest("ledger", own))
        if self._arrears:
            self._arrears.load(unnest("arrears", own))
        if self._trials:
            self._trials.load(unnest("trials", own))
        self._renew()

    def _load_without_a_ledger(self, own: State, rows: int) -> None:
        """Take a snapshot of 0.1, which has a stock that goes by samples. It has no forecast."""
        self._rows = rows
        self._age, self._last_oversold, self._watch.evidence = own["counts"].tolist()
        times = unnest("times", own)
        first = (
            times["first_times"] if (times["first_times"] != NO_TIME).any() else np.zeros(0, int)
        )
        self.ledger.timetable.load(times | {"first": first})
        if self._age >= 0:
            self.ledger.count(own["held"], None)
        self.ledger.is_oversold, self._is_fresh = own["oversold"], self._age == 0
        self._renew()


def _further_horizon(terms: OrderTerms, forecast_kind: str) -> int:
    """Return the samples that a path needs beyond those that an order can serve.

    Under plain terms, it needs none if no order can be better than the quantile of net demand. That
    is so under backorders, with no leftovers, and for steady demand with no lead time. A given
    forecast may have nothing to look further ahead with.
    """
    motion = terms.motion
    if not terms.is_plain:
        return max(terms.latest, motion.longest + PERIODS - terms.served)
    if motion.least or not motion.most or forecast_kind == "given":
        return 0
    return PERIODS - 1 if forecast_kind != "none" or motion.longest else 0


def _place_of(item: Any, columns: Names, count: int) -> int:
    """Return the place of an item that is named, or that is given by its place from 0."""
    if not columns and str(item).isdecimal() and int(item) < count:
        return int(item)
    try:
        return Places("item", columns).of(str(item))
    except SpecError as error:
        raise SampleError(str(error)) from None
