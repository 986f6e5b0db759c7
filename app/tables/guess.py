"""Proposing a layout from a table's cells. It goes by the data, and by names only to break ties."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from app.tables import roles
from app.tables.cells import is_date, is_missing, is_number
from app.tables.draft import Draft, Typed
from app.tables.numbers import cells_of
from app.tables.reshaping import VALUE_NAME, named_periods, small_sets
from onda_core.arrays import Indices
from onda_core.errors import SampleError
from onda_core.intake.times import DAY, NO_TIME
from onda_core.layout.cells import Cells, factorise
from onda_core.layout.guarded_polars import pl
from onda_core.layout.periods import HOUR, usual_step
from onda_core.layout.times import Times, readings
from onda_core.names import fold

_ITEM_NAME = re.compile(r"item|arti[ck]|produ[ck]t|sku|descr|name|ticker|symbol")
_SALES_NAME = re.compile(r"sales|sold|qty|quant|demand|units")
_CALENDARS = {
    "%Y %m %d %H": ("year", "month", "day", "hour"),
    "%Y %m %d": ("year", "month", "day"),
    "%Y %m": ("year", "month"),
    "%G %V": ("year", "week"),
}
_GLANCE = 2000
"""The lines that are looked at for a hint."""


class Roles:
    """Which columns are the time, the item and the value, and which are to be left out."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self.count = cells, len(cells.columns[0])
        self._names = list(map(fold, cells.header))
        self._some = [roles.glimpse(Typed(column)) for column in cells.columns]
        self._numeric = [
            i for i, some in enumerate(self._some) if 2 * sum(map(is_number, some)) > len(some)
        ]
        self.time: list[int] = []
        self.time_format: str | None = None
        self.readings: list[Times] = []
        self.item: list[int] = []
        self.value: int | None = None
        self.ignore: list[int] = []
        self.across = self.are_transactions = False
        self._find_time()
        if self.time:
            self._find_item()
        else:
            self._find_periods_across()
        if not self.item:
            self.ignore = [i for i in self.taken if not self._is_an_item(i)]
        elif self.time:
            self._find_value()

    @property
    def keys(self) -> dict[str, Any]:
        header = self._cells.header

        def named(columns: list[int]) -> str | list[str]:
            return header[columns[0]] if len(columns) == 1 else [header[i] for i in columns]

        keys = {
            "across": self.across or None,
            "time": named(self.time),
            "time_format": self.time_format,
            "item": named(self.item),
            "value": None if self.value is None else header[self.value],
            "ignore": [header[i] for i in self.ignore],
        }
        return {key: value for key, value in keys.items() if value not in (None, [])}

    @property
    def taken(self) -> list[int]:
        """The columns that are neither the time nor ignored."""
        return [i for i in range(len(self._names)) if i not in self.time + self.ignore]

    @cached_property
    def _days(self) -> Indices:
        return self.readings[0].clock // DAY

    def _distinct(self, *columns: Any) -> int:
        series = (self._cells.columns[c] if isinstance(c, int) else c for c in columns)
        return pl.DataFrame({str(k): column for k, column in enumerate(series)}).n_unique()

    def _read(self, columns: list[int], time_format: str | None = None) -> bool:
        found = readings([self._cells.columns[i] for i in columns], time_format)
        if 2 * np.count_nonzero(found[0].clock != NO_TIME) <= self.count:
            return False
        self.time, self.time_format, self.readings = columns, time_format, found
        return True

    def _find_time(self) -> None:
        for i in range(len(self._some)):
            if self._may_be_time(i) and self._read([i]):
                return self._find_clock(i)
        places = {self._names[i]: i for i in self._numeric}
        for form, parts in _CALENDARS.items():
            if places.keys() >= set(parts) and self._read([places[part] for part in parts], form):
                return

    def _find_clock(self, dated: int) -> None:
        """Beside a column of dates, another may have the time of day."""
        days = self.readings
        day_format = _as_written(days[0].day_format, self._some[dated][0])
        for i in [] if (days[0].clock % DAY).any() else self.taken:
            if self._some[i] and all(re.match(r"\d\d?:\d\d", cell) for cell in self._some[i]):
                if self._read([dated, i]) and day_format:
                    seconds = ":%S" if self._some[i][0].count(":") > 1 else ""
                    self.time_format = f"{day_format.split(' %H')[0]} %H:%M{seconds}"
                return
            if self._is_the_hour(i):
                self._read([dated, i], f"{day_format or '%Y-%m-%d'} %H")
                self.readings += days[1:]  # the doubt about day and month remains
                return
        self.time_format = day_format

    def _may_be_time(self, i: int) -> bool:
        some, column = self._some[i], self._cells.columns[i]
        if i not in self._numeric:
            return bool(some) and all(re.search(r"\d\d", cell) for cell in some[:3])
        if len(self._some) == 1 or not all(map(str.isdecimal, some)):
            return False
        if all(re.fullmatch(r"(19|20)\d\d[0-5]\d", cell) for cell in some):  # months or weeks
            varies = len(set(some)) > 2
            return varies and usual_step(np.unique(readings([column])[0].clock))[1] > 0.8
        if self._names[i] == "year" and {"month", "week"} & {self._names[k] for k in self._numeric}:
            return False
        return roles.are_numeric_times(Typed(column), roles.has_time_name(self._names[i]))

    def _is_the_hour(self, i: int) -> bool:
        """Most days have each of its values, and those are about a day's worth in a row."""
        some = self._some[i]
        if not (some and all(cell.isdecimal() and int(cell) <= 24 for cell in some)):
            return False
        hours, days = self._distinct(i), self._distinct(self._days)
        is_a_day = 6 <= hours <= 25 and (hours >= 24 or re.match("h|stunde|ora", self._names[i]))
        return bool(is_a_day) and self._distinct(self._days, i) > 0.8 * hours * (days - 1)

    def _find_item(self) -> None:
        instants = self.readings[0].instants
        moments = np.unique(instants)
        step, share = usual_step(moments)
        is_irregular = len(moments) > 8 and share < 0.5 and step < 6 * HOUR
        if not (is_irregular or 1.2 * len(moments) < self.count):
            return
        named, whole = [], []
        for i in filter(self._may_name_items, self.taken):
            if i not in self._numeric or roles.is_identifier(self._names[i], self._some[i]):
                named.append(i)
            elif i != self._numeric[-1] and self._some[i][0].isdecimal():
                whole.append(i)
        for keys in [] if is_irregular else small_sets((named + whole)[:5]):
            fills_a_grid = self._distinct(*keys) * len(moments) <= 1.3 * self.count
            is_key = self._distinct(instants, *keys) == self.count
            if is_key and (fills_a_grid or set(keys) <= set(named)):
                self.item = keys
                return
        self.are_transactions = is_irregular or bool(named)
        named.sort(key=lambda i: (bool(_ITEM_NAME.search(self._names[i])), self._distinct(i)))
        self.item = named[-1:]

    def _find_value(self) -> None:
        ranked = []
        for i in self._numeric:
            if i not in self.item + self.time and self._is_an_item(i):
                is_named = bool(VALUE_NAME.search(self._names[i]))
                is_count = self.are_transactions and self._is_a_count(i)
                # Receipts have numbers too, but none that lasts.
                if is_named or is_count or not self.are_transactions:
                    ranked.append((bool(_SALES_NAME.search(self._names[i])), is_count, is_named, i))
        self.value = max(ranked)[-1] if ranked else None

    def _may_name_items(self, i: int) -> bool:
        """Tell whether a column's values recur on other days, and are no function of the time."""
        kinds, moments = self._distinct(i), self.readings[0].instants
        lasts = self._distinct(self._days, i) >= min(1.5, self._distinct(self._days)) * kinds
        if not (1 < kinds <= self.count / 1.5 and lasts) or any(map(is_date, self._some[i])):
            return False
        times = self._distinct(moments)
        return times >= 0.8 * self.count or self._distinct(moments, i) > times

    def _is_a_count(self, i: int) -> bool:
        some = self._some[i]
        if not all(re.fullmatch(r"-?\d{1,4}([.,]0+)?", cell) for cell in some):
            return False
        least = min(abs(float(cell.replace(",", "."))) for cell in some)
        return least <= 2 and self._distinct(self._days, i) > 1.2 * self._distinct(i) - 1

    def _find_periods_across(self) -> None:
        header = self._cells.header
        periods = named_periods(header, 3 if len(self._numeric) < len(header) else 50)
        labels = [i for i in range(len(header)) if i not in periods]
        for keys in small_sets(labels[:6]) if periods else ():
            if self._distinct(*keys) == self.count:
                self.across, self.item = True, keys
                self.ignore = [i for i in labels if i not in keys]
                found = readings([pl.Series([header[i] for i in periods])])
                if found[0].clock.min() > NO_TIME:
                    self.readings = found
                    self.time_format = _as_written(found[0].day_format, header[periods[0]])
                return

    def _is_an_item(self, i: int) -> bool:
        name, cells = self._names[i], Typed(self._cells.columns[i])
        if i not in self._numeric:
            return not self._some[i] and bool(name)
        if len(set(self._numeric) - set(self.time)) == 1:
            return True
        is_label = not name or roles.label_role(name, cells) or roles.is_identifier(name, cells)
        return not (is_label or roles.is_count(cells, 10) or self._follows_the_date(i))

    def _follows_the_date(self, i: int) -> bool:
        """Such as a weekday's number. A standing order does too, but does not count up by ones."""
        if not self.time or self.count < 14 or not all(map(str.isdecimal, self._some[i])):
            return False
        distinct, _ = factorise(self._cells.columns[i])
        values = np.sort(distinct.cast(pl.Int64, strict=False).fill_null(0).to_numpy())
        if len(values) < 2 or values[-1] - values[0] > max(len(values), 52 * (values[0] == 1)):
            return False
        clock = pl.Series(self.readings[0].clock).cast(pl.Datetime("us")).dt
        parts = (
            clock.weekday(),
            clock.month(),
            clock.year(),
            clock.week(),
            clock.day(),
            clock.hour(),
        )
        most = max(self.count / 2, 31 * (len(values) > 27))
        return any(self._distinct(part, i) == part.n_unique() <= most for part in parts)


def _as_written(day_format: str | None, cell: str) -> str | None:
    """The format with this cell's own separators; None where there can be no doubt of it."""
    if day_format is None or not re.search("%[dm]/%[dm]/|%V", day_format):
        return None
    separators = re.findall(r"[-./, ]+", cell) + ["/"] * 3
    clock = re.search(r"\d:\d\d(:\d\d)?", cell)
    written = re.sub("/", lambda _: separators.pop(0), day_format)
    return written + (" %H:%M" + ":%S" * bool(clock[1]) if clock else "")


def hint(draft: Draft) -> str | None:
    """The layout that would be proposed, if it differs from how the rules have read the table."""
    options, header = draft.options, draft.header
    if not header or draft.is_verbatim or options.select or options.is_for_returns:
        return None
    if len(draft.lines) < 3 or len(header) > 200 or all(map(is_missing, header)):
        return None
    glance = replace(draft, columns=[cells[:_GLANCE] for cells in draft.columns], notes=[])
    with suppress(SampleError):
        found = Roles(cells_of(glance))
        if what := _difference(found, draft):
            keys = ", ".join(
                f"layout.{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in found.keys.items()
            )
            return f"it looks as if {what}; if so, state {keys:.400}, as `onda init` proposes"
    return None


def _difference(found: Roles, draft: Draft) -> str | None:
    if found.across:
        return "items run down"
    if found.are_transactions:
        return "lines are to be added up by period (layout.every)"
    was_read = draft.dates and roles.TIME in draft.aside.values()
    has_hours = (found.time_format or "").endswith("%H")
    if found.time and (not was_read or has_hours or set(found.time) - set(draft.aside)):
        return "the times were not all read"
    takes_a_label = not draft.is_as_named and set(found.ignore) & set(draft.chosen)
    return "some columns are no items" if found.item or takes_a_label else None
