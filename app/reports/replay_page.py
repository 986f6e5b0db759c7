"""A replay as tables and as a page."""

from html import escape

import numpy as np

from app.reports.page import line, page, plot, section, table
from app.reports.replay import Replay
from onda_core.names import entry_names

_NAMES = {
    "promised": "mean promised cost",
    "realised": "mean realised cost",
    "standard_error": "  its standard error",
    "worst": "worst realised cost",
    "turnover": "mean change of decision",
    "fill_rate": "fill rate",
    "mean_stock": "mean stock",
    "mean_return": "mean return",
    "volatility": "volatility",
    "cvar": "realised CVaR",
    "traded": "mean turnover",
    "trading_costs": "mean trading costs",
    "net_return": "mean return after costs",
    "net_cvar": "realised CVaR after costs",
}


def replay_tables(run: Replay) -> list[list[tuple[object, ...]]]:
    return list(filter(None, [comparison_table(run), period_table(run), alarm_table(run)]))


def comparison_table(run: Replay) -> list[tuple[object, ...]]:
    summaries = [run.summary(outcomes) for outcomes in run.runs.values()]
    rows = [
        (_NAMES.get(key, key), *(summary.get(key) for summary in summaries)) for key in summaries[0]
    ]
    header = f"over {len(run.compared)} rows", *(name.replace("_", " ") for name in run.runs)
    return [header, *rows]


def noise_notes(run: Replay) -> list[str]:
    notes = []
    for name, found in run.differences.items():
        if alike := [_NAMES[key] for key, d in found.items() if d.is_noise and d.difference]:
            other = name.replace("_", " ")
            notes.append(f"within the noise between robust and {other}: {', '.join(alike)}")
    return notes


def period_table(run: Replay) -> list[tuple[object, ...]]:
    rows = [(*period, "broken by over 10%" * period.is_broken) for period in run.periods()]
    return [("period", "rows", "promised", "realised", ""), *rows] if rows else []


def alarm_table(run: Replay) -> list[tuple[object, ...]]:
    rows = [(run.label(first), run.label(last), last - first + 1) for first, last in run.alarms()]
    return [("alarm raised", "until", "rows"), *rows] if rows else [("no alarms",)]


def replay_page(run: Replay, subject: str) -> str:
    rows = run.compared
    dated = bool(
        run.table.dates and run.table.dates[0][:4].isdecimal() and "-" in run.table.dates[0]
    )

    def place(row: int) -> object:
        return escape(run.label(row)) if dated else row + 1

    x, span = [place(row) for row in rows], max(1, min(250, len(rows) // 10))
    costs, totals = [], []
    for name, outcomes, colour in (
        ("robust", run.robust, "#1565c0"),
        ("sample average", run.average, "#c77700"),
    ):
        if all(row in outcomes for row in rows):
            promised = np.array([outcomes[row].result.certificate for row in rows])
            realised = np.array([outcomes[row].realised for row in rows])
            smooth = np.convolve(realised, np.ones(span) / span, "valid")
            costs.append(line(f"{name}, promised", x, promised, line={"color": colour}))
            dotted = {"color": colour, "dash": "dot"}
            costs.append(line(f"{name}, realised", x[span - 1 :], smooth, line=dotted))
            totals.append(line(name, x, np.cumsum(realised - promised), line={"color": colour}))
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1}
    band |= {"fillcolor": "#d32f2f", "opacity": 0.15, "line_width": 0}
    bands = [band | {"x0": place(first), "x1": place(last)} for first, last in run.alarms()]
    decisions = np.array([run.robust[row].result.decision for row in rows])
    stacked = {"stackgroup": "all", "line_width": 0} if decisions.min() >= 0 else {}
    columns, notes = run.spec["columns"], noise_notes(run) + run.remarks()
    own = run.robust[rows[0]].result.columns
    names = own or entry_names(columns, decisions.shape[1], len(columns or ())) or ()
    return page(
        f"Replay of {subject}",
        [
            section(
                "Robust against the sample average",
                "Each row is scored by a decision made from earlier rows only.",
            ),
            table(comparison_table(run)),
            *(f"<p>Note: {escape(note)}.</p>" for note in run.table.notes + notes),
            section(
                "Promised and realised cost",
                f"Realised cost is averaged over the last {span} rows. "
                + ("Red bands are alarms." if bands else "There were no alarms."),
            ),
            plot(costs, shapes=bands, yaxis_title="cost"),
            table(alarm_table(run)) if bands else "",
            section(
                "Broken promises add up",
                "Realised minus promised cost, summed. It falls while the promise is kept.",
            ),
            plot(totals, yaxis_title="cumulative excess"),
            table(periods) if (periods := period_table(run)) else "",
            section("The robust decision", "One series per entry of the decision."),
            plot([line(name, x, y, **stacked) for name, y in zip(names, decisions.T, strict=True)]),
        ],
    )
