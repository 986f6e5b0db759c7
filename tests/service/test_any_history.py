"""Whatever is done to a stream, in any order, it holds and answers what a simple model does."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from onda_core import Assimilator

pytestmark = pytest.mark.xdist_group("contract")
BASE = {
    "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
    "radius": {"kind": "fixed", "value": 0.5},
}
SHOP, TRADER = BASE | {"inventory": {"lead_time": 1}}, BASE | {"trading": {"cost": 0.5}}
NAMES = ("bread", "milk", "eggs", "rye", "time", "'t Hart")
"""Few, so that a new item often takes a name that another has had."""
FEWEST_ROWS = 12
"""Without times, fewer rows cannot be told from chance."""
PICK = st.integers(0, 10**6)


@dataclass
class Row:
    day: str
    sent: dict
    """By item, as it first came."""
    values: dict
    numbers: list
    """Its own number in the log, from 1, and those of its corrected copies."""
    counts: bool = True


class History(RuleBasedStateMachine):
    """The model knows an item by a number that it keeps for life, whatever it is called."""

    node = None

    def __init__(self):
        super().__init__()
        self.rng, self.new_items = np.random.default_rng(0), count(3)
        self.names = {0: "bread", 1: "milk", 2: "eggs"}
        self.rows, self.n = [], 0
        self.stock = self.position = self.export = None
        self.shop, self.trader = (self.node.create(self.named(own)) for own in (SHOP, TRADER))

    def teardown(self):
        self.on_both("DELETE", "")

    def on_both(self, method, path, **request):
        for stream in (self.shop, self.trader):
            response = self.node.http.request(method, stream + path, **request)
            assert response.is_success, response.text

    def named(self, spec):
        return spec | {"columns": list(self.names.values())}

    def listed(self, by_item):
        return [by_item.get(item, 0.0) for item in self.names]

    def drawn(self, most):
        return {item: round(float(self.rng.uniform(1, most)), 3) for item in self.names}

    @property
    def counting(self):
        return [row for row in self.rows if row.counts]

    def new_rows(self, size):
        for _ in range(size):
            day, values = str(np.datetime64("2025-01-01") + len(self.rows)), self.drawn(30)
            self.n += 1
            self.rows.append(Row(day, values, dict(values), [self.n]))
        return self.rows[len(self.rows) - size :]

    def body(self, rows, as_first_sent=False):
        samples = [self.listed(row.sent if as_first_sent else row.values) for row in rows]
        return {"samples": samples} | ({"times": [row.day for row in rows]} if self.dated else {})

    @initialize(dated=st.booleans(), starts_with_stock=st.booleans())
    def begin(self, dated, starts_with_stock):
        self.dated = dated
        if starts_with_stock:
            self.state()
            self.rename(0, 0)
        self.post(2 * FEWEST_ROWS)

    @rule(size=st.integers(1, 4))
    def post(self, size):
        self.on_both("POST", "/samples", json=self.body(self.new_rows(size)))

    @rule(which=PICK, column=PICK)
    def correct(self, which, column):
        row, place = self.counting[-1 - which % len(self.counting)], column % len(self.names)
        item = list(self.names)[place]
        row.values[item] = self.drawn(30)[item]
        cell = {"row": row.numbers[-1], "column": place, "value": row.values[item]}
        self.on_both("PATCH", "/samples", json=cell)
        self.n += 1
        row.numbers.append(self.n)

    @precondition(lambda self: len(self.counting) > FEWEST_ROWS + 4)
    @rule(which=PICK, size=st.integers(1, 4))
    def withdraw(self, which, size):
        last = self.n - which % self.n
        first = max(1, last - size + 1)
        self.on_both("DELETE", f"/samples?rows={first}-{last}")
        for row in self.rows:
            row.counts &= not any(first <= number <= last for number in row.numbers)

    @rule(more=st.integers(0, 2))
    def merge_the_source(self, more):
        """The user's own file knows of no correction or withdrawal."""
        self.new_rows(more)
        self.on_both("POST", "/samples?merge=true", json=self.body(self.rows, as_first_sent=True))

    @rule(with_times=st.booleans(), merges_at_once=st.booleans())
    def take_an_export(self, with_times, merges_at_once):
        self.export = self.node.http.get(f"{self.shop}/samples?times={with_times}").content
        if merges_at_once:
            self.merge_the_export()

    @precondition(lambda self: self.export)
    @rule()
    def merge_the_export(self):
        self.on_both("POST", "/samples?merge=true", content=self.export)

    @rule()
    def state(self):
        on_hand, arriving, self.position = self.drawn(200), self.drawn(20), self.drawn(30)
        self.stock = on_hand, arriving, len(self.rows)
        stock = {"on_hand": self.listed(on_hand), "arriving": [self.listed(arriving)]}
        self.node.http.put(f"{self.shop}/stock", json=stock).raise_for_status()
        position = {"position": self.listed(self.position)}
        self.node.http.put(f"{self.trader}/position", json=position).raise_for_status()

    def free_name(self, which):
        free = [name for name in NAMES if name not in self.names.values()]
        return free[which % len(free)]

    def respecify(self, past=None):
        self.export = None
        for stream, spec in ((self.shop, SHOP), (self.trader, TRADER)):
            spec = self.named(spec) | {"samples": {"past": past or {}}}
            self.node.http.put(stream, json=spec).raise_for_status()

    @rule(which=PICK, name=PICK)
    def rename(self, which, name):
        self.names[list(self.names)[which % len(self.names)]] = self.free_name(name)
        self.respecify()

    @rule(turn=PICK, drops=st.booleans())
    def reorder(self, turn, drops):
        items = np.roll(list(self.names), turn).tolist()
        self.names = {item: self.names[item] for item in items[drops and len(items) > 2 :]}
        self.respecify()

    @rule(which=PICK, name=PICK, borrows=st.booleans(), replaces=st.booleans())
    def add_an_item(self, which, name, borrows, replaces):
        new, name = next(self.new_items), self.free_name(name)
        other = list(self.names)[which % len(self.names)]
        past = {name: self.names[other] if borrows else 7}
        for row in self.rows:
            for values in (row.sent, row.values):
                values[new] = values[other] if borrows else 7.0
        if replaces or len(self.names) == 4:
            pairs = ((new, name) if pair[0] == other else pair for pair in self.names.items())
            self.names = dict(pairs)
        else:
            self.names[new] = name
        self.respecify(past)

    @rule()
    def restart(self):
        self.node.kill()
        self.node.start()

    def rolled_stock(self):
        on_hand, arriving, first_row = self.stock
        on_hand, arriving = np.array(self.listed(on_hand)), np.array(self.listed(arriving))
        for row in filter(lambda row: row.counts, self.rows[first_row:]):
            on_hand = np.maximum(on_hand + arriving - self.listed(row.values), 0)
            arriving = 0 * arriving
        return on_hand, [arriving]

    @invariant()
    def holds_and_answers_what_the_model_does(self):
        samples = [self.listed(row.values) for row in self.counting]
        for stream, spec in ((self.shop, SHOP), (self.trader, TRADER)):
            assert self.node.samples(stream).tolist() == samples
            model = Assimilator.from_spec(self.named(spec))
            model.add(samples)
            result = self.node.settled(stream, self.n)
            if self.stock and spec is SHOP:
                on_hand, arriving = self.rolled_stock()
                model.stock(on_hand, arriving)
                assert result["inventory"]["on_hand"] == pytest.approx(on_hand)
            elif self.stock:
                model.hold(self.listed(self.position))
                held = np.subtract(result["decision"], result["trade"])
                assert held == pytest.approx(self.listed(self.position), abs=1e-6)
            assert result["certificate"] == pytest.approx(model.solve().certificate, rel=1e-6)


def test_any_history_of_a_stream_equals_a_simple_model(node, monkeypatch):
    monkeypatch.setattr(History, "node", node)
    effort = settings(
        max_examples=8, stateful_step_count=20, suppress_health_check=list(HealthCheck)
    )
    run_state_machine_as_test(History, settings=effort)
