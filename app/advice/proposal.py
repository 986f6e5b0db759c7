"""The spec that suits a file, with the reason for each line."""

import json
import shlex
from typing import Any, NamedTuple

import numpy as np

from app.advice.survey import Survey
from onda_core.forecast.dependence import find_pattern
from onda_core.intake.times import DAY, NO_TIME, iso
from onda_core.spec.kinds import samples_are

_FEWEST_ROWS = {"demand": 100, "returns": 120, "prices": 121}
_SHOWN = 6
_WHY = {
    "across": "items run down, and periods across",
    "every": "the length of a sample",
    "absent": "what a period or an item with no line stands for",
    "combine": "for several lines in one period",
    "ignore": "columns that are no items",
}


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


class Line(NamedTuple):
    table: str
    key: str
    value: Any
    why: str = ""


class Proposal:
    def __init__(
        self, survey: Survey, cost: str | None = None, lead_time: int | None = None
    ) -> None:
        self._lead_time = lead_time
        self.survey, self._pace = survey, _pace_of(survey)
        self._pattern = find_pattern(survey.samples)
        self.lines = self._for_demand() if survey.content == "demand" else self._for_a_market(cost)
        if lead_time is not None:
            self.lines += self._for_stock(lead_time)
        layout = survey.layout
        if ignored := [name for name in layout.pop("ignore", ()) if name not in survey.features]:
            layout["ignore"] = ignored
        self.lines += [
            Line("layout", key, value, _WHY.get(key, "")) for key, value in layout.items()
        ]
        if survey.table.times is not None and len(np.unique(survey.table.times)) == len(
            survey.table.rows
        ):
            repeats = "replace" if "every" in survey.layout else "skip"
            self.lines.append(
                Line("samples", "repeats", repeats, "so that a file can be sent again")
            )
        self.lines.append(
            Line(
                "reserve",
                "horizon",
                30 if survey.content == "demand" else 50,
                "repays broken promises within about this many rows",
            )
        )

    @property
    def spec(self) -> dict[str, Any]:
        spec: dict[str, Any] = {}
        for table, key, value, _ in self.lines:
            (spec.setdefault(table, {}) if table else spec)[key] = value
        return spec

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
        text, table = (
            ["# " + "".join(c if c.isprintable() else " " for c in line) for line in head],
            "",
        )
        order = list(dict.fromkeys(line.table for line in self.lines))
        for line in sorted(self.lines, key=lambda line: order.index(line.table)):
            text += ["", f"[{line.table}]"] * (line.table != table)
            text.append(f"{line.key} = {_as_toml(line.value)}" + f"  # {line.why}" * bool(line.why))
            table = line.table
        return "\n".join(text) + "\n"

    def _first_samples(self) -> list[str]:
        table, more = self.survey.table, ["..."] * (self.survey.table.rows.shape[1] > _SHOWN)
        dates = table.labels(slice(3)) or [""] * 3
        lines = [["", *(f"{name:.20}" for name in (table.columns or ())[:_SHOWN]), *more]] * bool(
            table.columns
        )
        lines += [
            [date, *(f"{v:g}" for v in row[:_SHOWN]), *more]
            for date, row in zip(dates, table.rows[:3], strict=False)
        ]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return ["  " + "  ".join(map(str.rjust, line, widths)) for line in lines]

    def _for_demand(self) -> list[Line]:
        (period, why), pace = self._season(), self._pace
        window = max(pace.demand_window if pace else 365, 4 * period, self._least_window())
        lines = [
            Line("", "window", window, "the latest rows that count"),
            Line("cost", "kind", "newsvendor"),
            Line("cost", "holding", 1.0, "FILL IN: what a unit left over costs"),
            Line("cost", "shortage", 4.0, "FILL IN: what a unit of missed demand costs"),
        ]
        if self.survey.table.rows.min() >= 0:
            lines.append(
                Line(
                    "support", "lower", 0.0, "delete this if returned goods can make a row negative"
                )
            )
        if features := list(self.survey.features):
            known = "CHECK: keep only those that you know in advance"
            return [
                *lines,
                *self._pooled(period or 1, why),
                Line("forecast", "features", features, known),
            ]
        return lines + (self._pooled(period, why) if period else [])

    def _for_stock(self, lead_time: int) -> list[Line]:
        lines = [
            Line("inventory", "lead_time", lead_time, "the rows that pass before an order arrives"),
            Line("inventory", "leftover", "kept", 'CHECK: or "lost", as with bread'),
            Line("samples", "sales", True, "CHECK: the rows are sales, which the stock limits"),
        ]
        is_whole = not (self.survey.table.rows % 1).any()
        return lines + [Line("decision", "step", 1, "or each item's pack size")] * is_whole

    def _pooled(self, period: int, why: str) -> list[Line]:
        """With the next longer season too, once the rows have gone round it twice."""
        longer = self._pace and {("hourly", 24): 168, ("daily", 7): 365.25}.get(
            (self._pace.name, period)
        )
        is_seen = longer and len(self.survey.table.rows) >= 2 * longer
        why += f", and the {'week' if longer == 168 else 'year'}" if is_seen else ""
        return [
            Line("forecast", "kind", "pooled", "one model for all items"),
            Line("forecast", "period", [period, longer] if is_seen else period, why),
        ]

    def _season(self) -> tuple[int, str]:
        """0 if the samples look independent. Dates are trusted first: they survive closed days."""
        pace, pattern, rows = self._pace, self._pattern, len(self.survey.table.rows)
        found = pattern.period if pattern and pattern.kind == "seasonal" else 0
        if pace and pace.name == "daily" and found <= 7:
            return 7, "the days of the week"
        if (
            pace
            and rows >= 3 * pace.season
            and pattern
            and (not found or found % pace.season or pace.days > 1)
        ):
            return pace.season, f"the usual season of {pace.name} data"
        if found:
            return found, "the samples repeat after this many rows"
        is_steady = pattern is None and rows >= 60
        return (0, "") if is_steady else (1, "no season was found, so it follows the level alone")

    def _for_a_market(self, cost: str | None) -> list[Line]:
        pace = self._pace
        window = max(pace.market_window if pace else 1000, self._least_window())
        lines = [
            Line("", "window", window, "the latest rows that count"),
            Line("cost", "kind", cost or "mean_cvar"),
        ]
        if cost != "portfolio":
            lines += [
                Line("cost", "tail", 0.05, "CHECK: the share of worst periods that counts as risk"),
                Line(
                    "cost", "risk_aversion", 1.0, "CHECK: the weight of that risk against the mean"
                ),
            ]
        if self.survey.options.stream_takes_prices:
            lines.append(Line("samples", "prices", True, "each row of prices becomes a return"))
        lines.append(Line("transport", "kind", "mahalanobis", "a ball shaped like the returns"))
        if pace.days <= 1 if pace else self._pattern is not None:
            lines.append(Line("forecast", "kind", "volatility", "calm and rough spells last"))
        return lines

    def _least_window(self) -> int:
        """Calibration needs two samples for each entry, unless items are fitted apart."""
        is_pooled = self.survey.content == "demand" and (self.survey.features or self._season()[0])
        return (
            0 if is_pooled or self._lead_time is not None else 2 * self.survey.table.rows.shape[1]
        )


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
