"""Proposing a layout from a table's cells. It goes by the data, and by names only to break ties."""

import json
import re
from contextlib import suppress
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl

from app.tables import roles
from app.tables.cells import is_date, is_missing, is_number
from app.tables.draft import Draft, Typed
from app.tables.numbers import with_spelling
from app.tables.reshaping import VALUE_NAME, named_periods
from onda_core.arrays import Indices
from onda_core.errors import SampleError
from onda_core.intake.times import DAY, NO_TIME
from onda_core.layout.cells import Cells, factorise
from onda_core.layout.periods import HOUR, usual_step
from onda_core.layout.times import Times, readings
from onda_core.names import fold

_ITEM_NAME = re.compile(r"item|arti[ck]|produ[ck]t|sku|descr|name|ticker|symbol")
_GLANCE = 2000
"""The lines that are looked at for a hint."""


class Roles:
    """Which columns are the time, the item and the value, and which are to be left out."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self.count = cells, len(cells.columns[0])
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
            self._find_item_and_value()
        else:
            self._find_periods_across()
        if not self.item:
            self.ignore = [i for i in self._others() if not self._is_an_item(i)]

    @property
    def keys(self) -> dict[str, Any]:
        def named(columns: list[int]) -> Any:
            names = [self._cells.header[i] for i in columns]
            return names[0] if len(names) == 1 else names or None

        keys = {
            "across": self.across or None,
            "time": named(self.time),
            "time_format": self.time_format,
        }
        keys |= {
            "item": named(self.item),
            "value": named([] if self.value is None else [self.value]),
        }
        keys["ignore"] = [self._cells.header[i] for i in self.ignore] or None
        return {key: value for key, value in keys.items() if value is not None}

    @cached_property
    def _days(self) -> Indices:
        return self.readings[0].clock // DAY

    def _others(self) -> list[int]:
        return [i for i in range(len(self._some)) if i not in self.time]

    def _name(self, i: int) -> str:
        return fold(self._cells.header[i])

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
        first = next(
            (i for i in range(len(self._some)) if self._may_be_time(i) and self._read([i])), None
        )
        if first is None:
            names = {self._name(i): i for i in self._numeric}
            for parts, form in (
                ("year month day hour", "%Y %m %d %H"),
                ("year month day", "%Y %m %d"),
                ("year month", "%Y %m"),
                ("year week", "%G %V"),
            ):
                if names.keys() >= set(parts.split()) and self._read(
                    [names[p] for p in parts.split()], form
                ):
                    break
            return
        days, clocks = (
            self.readings,
            self._others() if not (self.readings[0].clock % DAY).any() else [],
        )
        day_format = _as_written(days[0].day_format, self._some[first][0])
        for i in clocks:
            if self._some[i] and all(re.match(r"\d\d?:\d\d", cell) for cell in self._some[i]):
                if self._read([first, i]) and day_format:
                    self.time_format = f"{day_format.split(' %H')[0]} %H:%M" + ":%S" * (
                        self._some[i][0].count(":") > 1
                    )
                return
            if self._is_the_hour(i):
                self._read([first, i], f"{day_format or '%Y-%m-%d'} %H")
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
            return (
                len(set(some)) > 2 and usual_step(np.unique(readings([column])[0].clock))[1] > 0.8
            )
        is_year = self._name(i) == "year" and any(
            self._name(k) in ("month", "week") for k in self._numeric
        )
        return not is_year and roles.are_numeric_times(
            Typed(column), roles.has_time_name(self._name(i))
        )

    def _is_the_hour(self, i: int) -> bool:
        """Most days have each of its values, and those are about a day's worth in a row."""
        if not (
            self._some[i] and all(cell.isdecimal() and int(cell) <= 24 for cell in self._some[i])
        ):
            return False
        hours, days = self._distinct(i), self._distinct(self._days)
        is_full = 6 <= hours <= 25 and self._distinct(self._days, i) > 0.8 * hours * (days - 1)
        return (
            is_full
            and (hours >= 24 or bool(re.match("h|stunde|ora", self._name(i))))
            and self.count >= hours * (days - 1) * 0.8
        )

    def _find_item_and_value(self) -> None:
        instants = self.readings[0].instants
        moments = np.unique(instants)
        is_irregular = (
            len(moments) > 8 and usual_step(moments)[1] < 0.5 and usual_step(moments)[0] < 6 * HOUR
        )
        if not (is_irregular or 1.2 * len(moments) < self.count):
            return
        lasting = [i for i in self._others() if self._may_name_items(i)]
        named = [
            i
            for i in lasting
            if i not in self._numeric or roles.is_identifier(self._name(i), self._some[i])
        ]
        whole = [
            i
            for i in lasting
            if i not in named and i != self._numeric[-1] and self._some[i][0].isdecimal()
        ]
        for keys in (
            keys for size in (1, 2, 3) for keys in combinations((named + whole)[:5], size)
        ):
            fills_a_grid = self._distinct(*keys) * len(moments) <= 1.3 * self.count
            is_key = not is_irregular and self._distinct(instants, *keys) == self.count
            if is_key and (fills_a_grid or set(keys) <= set(named)):
                self.item = list(keys)
                break
        else:
            self.are_transactions = is_irregular or bool(named)
            self.item = sorted(
                named, key=lambda i: (bool(_ITEM_NAME.search(self._name(i))), self._distinct(i))
            )[-1:]
        amounts = [
            i for i in self._numeric if i not in self.item + self.time and self._is_an_item(i)
        ]
        if self.item and self.are_transactions:  # receipts have numbers too, but none that lasts
            amounts = [
                i for i in amounts if VALUE_NAME.search(self._name(i)) or self._is_a_count(i)
            ]
        if self.item and amounts:
            self.value = max(
                amounts,
                key=lambda i: (
                    bool(re.search("sales|sold|qty|quant|demand|units", self._name(i))),
                    self.are_transactions and self._is_a_count(i),
                    bool(VALUE_NAME.search(self._name(i))),
                    i,
                ),
            )

    def _may_name_items(self, i: int) -> bool:
        """Its values come again on other days, and it is no mere function of the time."""
        kinds, moments = self._distinct(i), self.readings[0].instants
        lasts = self._distinct(self._days, i) >= min(1.5, self._distinct(self._days)) * kinds
        return (
            1 < kinds <= self.count / 1.5
            and lasts
            and self._distinct(moments, i)
            > self._distinct(moments) * (len(np.unique(moments)) < 0.8 * self.count)
            and not any(map(is_date, self._some[i]))
        )

    def _is_a_count(self, i: int) -> bool:
        some = self._some[i]
        is_whole = all(re.fullmatch(r"-?\d{1,4}([.,]0+)?", cell) for cell in some)
        return (
            is_whole
            and min(abs(float(cell.replace(",", "."))) for cell in some) <= 2
            and self._distinct(self._days, i) > 1.2 * self._distinct(i) - 1
        )

    def _find_periods_across(self) -> None:
        header = self._cells.header
        periods = named_periods(header, 3 if len(self._numeric) < len(header) else 50)
        labels = [i for i in range(len(header)) if i not in periods]
        for keys in (
            keys for size in (1, 2, 3) for keys in combinations(labels[:6], size) if periods
        ):
            if self._distinct(*keys) == self.count:
                self.across, self.item = True, list(keys)
                self.ignore = [i for i in labels if i not in keys]
                found = readings([pl.Series([header[i] for i in periods])])
                self.readings = found if found[0].clock.min() > NO_TIME else []
                self.time_format = (
                    _as_written(found[0].day_format, header[periods[0]]) if self.readings else None
                )
                return

    def _is_an_item(self, i: int) -> bool:
        name, cells = self._name(i), Typed(self._cells.columns[i])
        if i not in self._numeric:
            return not self._some[i] and bool(name)
        is_label = (
            roles.label_role(name, cells)
            or roles.is_identifier(name, cells)
            or roles.is_count(cells, 10)
        )
        is_alone = len(set(self._numeric) - set(self.time)) == 1
        return is_alone or not (is_label or not name or self._follows_the_date(i))

    def _follows_the_date(self, i: int) -> bool:
        """Such as a weekday's number. A standing order does so too, but does not count up
        by ones."""
        if not self.time or self.count < 14 or not all(map(str.isdecimal, self._some[i])):
            return False
        values = np.sort(
            factorise(self._cells.columns[i])[0]
            .cast(pl.Int64, strict=False)
            .fill_null(0)
            .to_numpy()
        )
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
        return any(
            self._distinct(part, i)
            == part.n_unique()
            <= max(self.count / 2, 31 * (len(values) > 27))
            for part in parts
        )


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
    if (
        not header
        or draft.is_verbatim
        or options.select
        or options.is_for_returns
        or len(draft.lines) < 3
    ):
        return None
    if len(header) > 200 or all(map(is_missing, header)):
        return None
    glance = Draft(
        options,
        [],
        draft.lines[:_GLANCE],
        header=header,
        columns=[c[:_GLANCE] for c in draft.columns],
    )
    with suppress(SampleError):
        found = Roles(with_spelling(glance.to_cells(), options, draft.delimiter))
        timed = (
            {i for i, role in draft.aside.items() if role == roles.TIME} if draft.dates else set()
        )
        has_other_times = bool(found.time) and (
            not timed
            or bool(set(found.time) - set(draft.aside))
            or "%H" in (found.time_format or "")[-2:]
        )
        takes_a_label = not draft.has_named_columns and set(found.ignore) & set(draft.chosen)
        if found.item or found.are_transactions or has_other_times or takes_a_label:
            keys = ", ".join(
                f"layout.{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in found.keys.items()
            )
            what = (
                "items run down"
                if found.across
                else "lines are to be added up by period (layout.every)"
                if found.are_transactions
                else "the times were not all read"
                if has_other_times
                else "some columns are no items"
            )
            return f"it looks as if {what}; if so, state {keys:.400}, as `onda init` proposes"
    return None
