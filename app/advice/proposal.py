"""The spec that suits a file, with the reason for each line."""

import json
import shlex
from typing import Any, NamedTuple

import numpy as np

from app.advice.survey import Survey
from app.wording import printable
from onda_core.forecast.dependence import find_pattern
from onda_core.intake.times import DAY, NO_TIME, iso
from onda_core.spec.kinds import samples_are

_FEWEST_ROWS = {"demand": 100, "returns": 120, "prices": 121}
_SHOWN = 6
_WHY = {
    "window": "the latest rows that count",
    "cost.holding": "FILL IN: what a unit left over costs",
    "cost.shortage": "FILL IN: what a unit of missed demand costs",
    "cost.tail": "CHECK: the share of worst periods that counts as risk",
    "cost.risk_aversion": "CHECK: the weight of that risk against the mean",
    "support.lower": "delete this if returned goods can make a row negative",
    "transport.kind": "a ball shaped like the returns",
    "forecast.features": "CHECK: keep only those that you know in advance",
    "inventory.lead_time": "the rows that pass before an order arrives",
    "inventory.leftover": 'CHECK: or "lost", as with bread',
    "decision.step": "or each item's pack size",
    "samples.prices": "each row of prices becomes a return",
    "samples.sales": "CHECK: the rows are sales, which the stock limits",
    "samples.repeats": "so that a file can be sent again",
    "reserve.horizon": "repays broken promises within about this many rows",
    "layout.across": "items run down, and periods across",
    "layout.every": "the length of a sample",
    "layout.absent": "what a period or an item with no line stands for",
    "layout.combine": "for several lines in one period",
    "layout.ignore": "columns that are no items",
}
_LONGER_SEASONS = {("hourly", 24): (168, "week"), ("daily", 7): (365.25, "year")}


class Pace(NamedTuple):
    name: str
    days: float
    season: int
    demand_window: int
    market_window: int


_PACES = (
    Pace("hourly", 1 / 24, 24, 24 * 7 * 13, 2000),
    Pace("daily", 1, 7, 365, 1000),
    Pace("weekly", 7, 52, 260, 260),
    Pace("monthly", 30.4, 12, 120, 120),
    Pace("quarterly", 91.3, 4, 120, 120),
)


class Proposal:
    def __init__(
        self, survey: Survey, cost: str | None = None, lead_time: int | None = None
    ) -> None:
        self.survey, self._pace, self._lead_time = survey, _pace_of(survey), lead_time
        self._pattern = find_pattern(survey.samples)
        self.spec: dict[str, Any] = {}
        self._why = dict(_WHY)
        if survey.content == "demand":
            self._for_demand()
        else:
            self._for_a_market(cost)
        if lead_time is not None:
            self._for_stock(lead_time)
        layout, times = survey.layout, survey.table.times
        if ignored := [name for name in layout.pop("ignore", ()) if name not in survey.features]:
            layout["ignore"] = ignored
        if layout:
            self._set("layout", **layout)
        if times is not None and len(np.unique(times)) == len(times):
            self._set("samples", repeats="replace" if "every" in layout else "skip")
        self._set("reserve", horizon=30 if survey.content == "demand" else 50)

    def _set(self, table: str, **keys: Any) -> None:
        self.spec.setdefault(table, {}).update(keys)

    @property
    def summary(self) -> str:
        (count, width), times = self.survey.table.rows.shape, self.survey.table.times
        noun = ("item" if self.survey.content == "demand" else "asset") + "s" * (width > 1)
        known = [] if times is None else times[times != NO_TIME].tolist()
        span = f", from {iso(min(known))} to {iso(max(known))}" if known else ", without dates"
        pace = f"{self._pace.name} " if self._pace else ""
        return f"{pace}{self.survey.content} of {width:,} {noun}: {count:,} rows{span}"

    @property
    def notes(self) -> list[str]:
        fewest = max(_FEWEST_ROWS[self.survey.content], self._least_window())
        is_short = len(self.survey.table.rows) < fewest
        few = [f"a confidence may not be claimed until there are about {fewest:,} rows"]
        later = [
            "the stream will hold returns: send later prices two rows at a time, with --prices"
        ]
        return self.survey.table.notes + few * is_short + later * self.survey.options.prices

    def toml(self, source: str) -> str:
        flags = "".join(
            f" --{name.replace('_', '-')}"
            + ("" if value is True else f" {shlex.quote(str(value))}")
            for name, value in self.survey.flags.items()
        ).replace("--header False", "--no-header")
        other = "mean_cvar" if self.survey.content == "demand" else "newsvendor"
        head = [
            f"Guessed: {self.summary}. If that is wrong, use --cost {other}.",
            *(f"Note: {note}." for note in self.notes),
            *(f"QUESTION: {question}." for question in self.survey.questions),
            "The first samples:",
            *self._first_samples(),
            f"Try it: onda replay THIS_SPEC {shlex.quote(source)}{flags}",
        ]
        text = [f"# {printable(line)}" for line in head]
        for table, keys in self.spec.items():
            if isinstance(keys, dict):
                text += ["", f"[{table}]"]
                text += [self._line(f"{table}.{key}", value) for key, value in keys.items()]
            else:
                text.append(self._line(table, keys))
        return "\n".join(text) + "\n"

    def _line(self, key: str, value: Any) -> str:
        why = f"  # {self._why[key]}" if self._why.get(key) else ""
        return f"{key.rpartition('.')[2]} = {_as_toml(value)}{why}"

    def _first_samples(self) -> list[str]:
        table, more = self.survey.table, ["..."] * (self.survey.table.rows.shape[1] > _SHOWN)
        rows = zip(table.labels(slice(3)) or [""] * 3, table.rows[:3], strict=False)
        lines = [[date, *(f"{v:g}" for v in row[:_SHOWN]), *more] for date, row in rows]
        if table.columns:
            lines.insert(0, ["", *(f"{name:.20}" for name in table.columns[:_SHOWN]), *more])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return ["  " + "  ".join(map(str.rjust, line, widths)) for line in lines]

    def _for_demand(self) -> None:
        (period, why), usual = self._season(), self._pace.demand_window if self._pace else 365
        self.spec["window"] = max(usual, 4 * period, self._least_window())
        self._set("cost", kind="newsvendor", holding=1.0, shortage=4.0)
        if self.survey.table.rows.min() >= 0:
            self._set("support", lower=0.0)
        if period or self.survey.features:
            self._pooled(period or 1, why)
        if self.survey.features:
            self._set("forecast", features=list(self.survey.features))

    def _for_stock(self, lead_time: int) -> None:
        self._set("inventory", lead_time=lead_time, leftover="kept")
        self._set("samples", sales=True)
        if not (self.survey.table.rows % 1).any():
            self._set("decision", step=1)

    def _pooled(self, period: int, why: str) -> None:
        """With the next longer season too, once the rows have gone round it twice."""
        self._set("forecast", kind="pooled", period=period)
        longer, name = _LONGER_SEASONS.get((self._pace.name if self._pace else "", period), (0, ""))
        if longer and len(self.survey.table.rows) >= 2 * longer:
            self._set("forecast", period=[period, longer])
            why += f", and the {name}"
        self._why |= {"forecast.kind": "one model for all items", "forecast.period": why}

    def _season(self) -> tuple[int, str]:
        """0 if the samples look independent. Dates are trusted first: they survive closed days."""
        pace, pattern, rows = self._pace, self._pattern, len(self.survey.table.rows)
        found = pattern.period if pattern and pattern.kind == "seasonal" else 0
        if pace and pace.name == "daily" and found <= 7:
            return 7, "the days of the week"
        is_usual = pace and (not found or found % pace.season or pace.days > 1)
        if pace and pattern and is_usual and rows >= 3 * pace.season:
            return pace.season, f"the usual season of {pace.name} data"
        if found:
            return found, "the samples repeat after this many rows"
        is_steady = pattern is None and rows >= 60
        return (0, "") if is_steady else (1, "no season was found, so it follows the level alone")

    def _for_a_market(self, cost: str | None) -> None:
        pace = self._pace
        self.spec["window"] = max(pace.market_window if pace else 1000, self._least_window())
        self._set("cost", kind=cost or "mean_cvar")
        if cost != "portfolio":
            self._set("cost", tail=0.05, risk_aversion=1.0)
        if self.survey.options.stream_takes_prices:
            self._set("samples", prices=True)
        self._set("transport", kind="mahalanobis")
        if pace.days <= 1 if pace else self._pattern is not None:
            self._set("forecast", kind="volatility")
            self._why["forecast.kind"] = "calm and rough spells last"

    def _least_window(self) -> int:
        """Calibration needs two samples for each entry, unless items are fitted apart."""
        is_pooled = self.survey.content == "demand" and (self.survey.features or self._season()[0])
        is_by_item = is_pooled or self._lead_time is not None
        return 0 if is_by_item else 2 * self.survey.table.rows.shape[1]


def _as_toml(value: Any) -> str:
    """TOML takes no surrogate pairs, and no bare control codes."""
    return "".join(
        c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(value, ensure_ascii=False)
    )


def chosen_cost(word: str | None, is_for_stock: bool = False) -> tuple[str | None, str | None]:
    """The kind that a user asked for, and what its samples are."""
    word = word or ("newsvendor" if is_for_stock else None)
    if (kind := word and word.strip().lower().replace("-", "_")) is None:
        return None, None
    if (content := samples_are({"cost": {"kind": kind}})) is None:
        raise ValueError(
            "--cost takes mean_cvar, newsvendor or portfolio; the other costs need coefficients "
            "that no file can give, so start from `onda example`"
        )
    if is_for_stock and content != "demand":
        raise ValueError("--lead-time is for --cost newsvendor")
    return kind, content


def _pace_of(survey: Survey) -> Pace | None:
    times = survey.table.times
    if times is None or len(known := np.unique(times[times != NO_TIME])) < 3:
        return None
    days = np.median(np.diff(known)) / DAY
    return next((pace for pace in _PACES if 0.9 < days / pace.days < 1.1), None)
