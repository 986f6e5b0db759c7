"""What the commands print. Results go to standard output; notes and progress to standard error."""

import csv
import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from app.cli.plans import plan_rows, plan_tables
from app.wording import figure, percent, printable
from onda_core.certificate import SETTLED
from onda_core.names import entry_names

_GUARANTEES = {
    "proven": "proved for any distribution on the support",
    "asymptotic": "calibrated on the data, for independent samples",
    "average": "on average over forecasts, if their errors are independent",
    "assumed": "only if the constants of the radius fit the data",
}


def note(text: str) -> None:
    print(f"note: {printable(text)}", file=sys.stderr)


def print_json(content: Any) -> None:
    print(json.dumps(content, allow_nan=False), flush=True)


def print_table(rows: Iterable[Sequence[object]]) -> None:
    cells = [[printable(figure(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def print_certificate(
    fields: dict[str, Any], columns: Sequence[str] | None, plan: dict[str, Any] | None = None
) -> None:
    """Print a certificate for a person to read. A ``plan`` takes the place of the decision."""
    basis = _GUARANTEES.get(fields["guarantee"])
    if basis and fields.get("sold_out"):
        basis = "only if demand above the sold-out cells is as assumed"
    used = f" (the latest {fields['n_used']} in use)" if fields["n_used"] < fields["n"] else ""
    used += f", {fields['retracted']} withdrawn" if fields.get("retracted") else ""
    coming = (fields.get("forecast") or {}).get("time")
    if inventory := fields.get("inventory"):
        serves = inventory["serves"]
        coming = " to ".join((min(serves), max(serves))) if isinstance(serves, list) else serves
    rows = [
        ("status", fields["status"]),
        ("samples", f"{fields['n']}{used}"),
        *([("as of", fields["as_of"])] if fields.get("as_of") else []),
        *([("deciding for", coming)] if coming else []),
        ("certificate", fields["certificate"]),
        *([("  of which reserve", fields["reserve"])] if fields.get("reserve") else []),
        ("confidence", percent(fields["confidence"]) + (f", {basis}" if basis else "")),
        ("empirical cost", fields["empirical_cost"]),
        ("radius", fields["radius"]),
        *fields["auxiliary"].items(),
        *((f"limit: {limit['name']}", _limit(limit)) for limit in fields.get("limits", ())),
        *([("message", fields["message"])] if fields["message"] else []),
        *(("note", text) for text in fields.get("notes", ())),
    ]
    if (decision := fields["decision"]) and not plan:
        entries = list(map(figure, decision))
        if trade := fields.get("trade"):
            entries = [
                f"{x:<12}trade {figure(change)}" for x, change in zip(entries, trade, strict=True)
            ]
        if inventory:
            stock = zip(entries, inventory["on_hand"], *inventory["arriving"], strict=True)
            entries = [
                f"{x:<12}on hand {figure(there):<12}arriving {figure(float(sum(arriving)))}"
                for x, there, *arriving in stock
            ]
        names = (f"  {name}" for name in _names(fields, columns))
        rows += [("order" if inventory else "decision", ""), *zip(names, entries, strict=True)]
    print_table(rows)
    for table in plan_tables(plan) if plan else ():
        print()
        print_table(table)


def _names(fields: dict[str, Any], columns: Sequence[str] | None) -> Sequence[str]:
    size = len(fields["decision"])
    return fields.get("columns") or entry_names(columns, size, len(columns or ())) or ()


def _limit(limit: dict[str, Any]) -> str:
    price = f"; one more unit would save {figure(limit['price'])}" if limit["price"] else ""
    return f"{figure(limit['bound'])}, of at most {figure(limit['at_most'])}{price}"


def print_csv(
    fields: dict[str, Any], columns: Sequence[str] | None, plan: dict[str, Any] | None = None
) -> None:
    """Print the decision by name, or the whole ``plan``. All else that needs saying goes to
    standard error."""
    from app.tables.export import guarded

    if (decision := fields["decision"]) is None or fields["status"] not in SETTLED - {"failed"}:
        raise ValueError(f"there is no decision to print: {fields['message'] or fields['status']}")
    for text in filter(None, [fields["message"], *fields["notes"]]):
        note(text)
    names = _names(fields, columns)
    text = io.StringIO()
    lines = csv.writer(text, lineterminator="\n")
    header = ["item", "order" if fields.get("inventory") else "decision"]
    for row in plan_rows(plan) if plan else [header, *zip(names, decision, strict=True)]:
        lines.writerow(
            f"{cell:.12g}"
            if isinstance(cell, float)
            else guarded("" if cell is None else str(cell))
            for cell in row
        )
    sys.stdout.buffer.write(text.getvalue().encode())


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int | None], None]]:
    """Gives a function of (label, done, total). Nothing shows unless there is a terminal."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    if not console.is_terminal:
        yield lambda label, done, total: None
        return
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda label, done, total: bar.update(
            task, description=label, completed=done, total=total
        )
