"""Commands that need no server."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli import options as o


def init(
    data: o.DataArgument,
    cost: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="The kind of cost, if the guess is wrong."),
    ] = None,
    lead_time: Annotated[
        int | None, typer.Option(min=0, max=120, help="Order against stock, so many rows ahead.")
    ] = None,
    *,
    reading: o.Reading,
) -> None:
    """Print a spec that suits a file."""
    from app.advice.proposal import Proposal, chosen_cost
    from app.advice.survey import survey
    from app.cli.inputs import data_of, read_options

    kind, samples_are = chosen_cost(cost, lead_time is not None)
    with data_of(data) as content:
        found = survey(
            content,
            read_options(reading),
            "demand" if samples_are == "demand" else None,
            samples_are == "returns",
        )
    print(Proposal(found, kind, lead_time).toml(data), end="")


def solve(
    spec: o.SpecArgument,
    data: o.DataArgument,
    as_json: o.Json = False,
    window: o.Window = None,
    as_csv: o.Csv = False,
    explain: o.Explain = False,
    *,
    beside: o.Beside,
    reading: o.Reading,
) -> None:
    """One certificate for a file."""
    from app.cli.beside import load_lists
    from app.cli.inputs import load_problem
    from app.cli.output import print_certificate, print_csv, print_json, progress_bar
    from onda_core.intake.forecasts import read_next_forecast
    from onda_core.log.memory import MemoryStream
    from onda_core.log.statements import EXPECT, HOLD, PLACE, STOCK, foreseen
    from onda_core.loop import Loop
    from onda_core.queries import order_desk, plan

    full_spec, table = load_problem(spec, data, reading, window)
    full_spec, stated = load_lists(beside, table, full_spec, reading, table.batch)
    stream = MemoryStream(lambda: Loop.from_spec(full_spec))
    statements, width = foreseen(table.coming), table.rows.shape[1]
    if stated.forecast is not None:
        statements.append(EXPECT.made(read_next_forecast(stated.forecast, None, width, None)))
    elif beside.forecasts:
        raise ValueError("add one more row to --forecasts: the forecast for the next sample")
    if stated.position is not None:
        statements.append(HOLD.made(stream.loop.read_position(stated.position)[None]))
    if stated.stock is not None:
        statements.append(STOCK.made(stated.stock))
    with table.placing_refusals():
        stream.append(table.batch, statements)
    if stated.orders:
        lines, _ = order_desk(stream.loop).placing_lines(stated.orders)
        stream.append(statements=[PLACE.made({"id": "1", "lines": lines})])
    with progress_bar() as show:
        for step, result in enumerate(stream.loop.steps()):  # noqa: B007
            show("solving", step, None)
    fields = result.to_dict()
    why = plan(stream.loop) if explain and result.decision is not None else None
    if as_json:
        fields["columns"] = result.columns or full_spec["columns"]
        print_json(fields | ({"plan": why} if why else {}))
    elif as_csv:
        print_csv(fields, full_spec["columns"], why)
    else:
        print_certificate(fields, full_spec["columns"], why)
    raise typer.Exit(result.status == "failed")


def replay(
    spec: o.SpecArgument,
    data: o.DataArgument,
    report: o.Report = None,
    as_json: o.Json = False,
    window: o.Window = None,
    every: Annotated[int, typer.Option(min=1, help="Decide again after this many rows.")] = 1,
    *,
    beside: o.Beside,
    reading: o.Reading,
) -> None:
    """Walk forward through a file, scoring each decision on the rows that follow it."""
    from app.cli.beside import load_lists
    from app.cli.inputs import load_problem
    from app.cli.output import note, print_json, print_table, progress_bar
    from app.reports.replay import walk_forward
    from app.reports.replay_page import noise_notes, replay_page, replay_tables
    from onda_core.intake.batch import NO_ROWS

    _check_writable(report)
    full_spec, table = load_problem(spec, data, reading, window)
    table.stock = None  # the file's own is that after its rows, and a replay starts before them
    if beside.orders:
        raise ValueError(
            "--orders: a replay starts before the file's rows, and places its own orders"
        )
    full_spec, stated = load_lists(beside, table, full_spec, reading, NO_ROWS)
    with progress_bar() as show:
        run = walk_forward(full_spec, table, every, show, stated.position, stated.stock)
    if report:
        subject = f"{Path(spec).name} on {Path(data).name}"
        Path(report).write_text(replay_page(run, subject), encoding="utf-8")
    if as_json:
        print_json(run.to_dict())
    else:
        for place, rows in enumerate(replay_tables(run)):
            print("\n" * bool(place), end="")
            print_table(rows)
        for remark in noise_notes(run) + run.remarks():
            note(remark)


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None, as_json: o.Json = False
) -> None:
    """List the example specs, or print one."""
    from app.cli.output import print_json, print_table
    from app.examples import NAMES, example_spec, example_text

    if as_json:
        print_json(example_spec(name) if name else NAMES)
    elif name:
        print(example_text(name), end="")
    else:
        print_table(
            (known, example_text(known).partition("\n")[0].removeprefix("# ")) for known in NAMES
        )


def study(
    number: Annotated[int, typer.Argument(min=1, max=2, metavar="1|2")],
    report: o.Report = None,
    as_json: o.Json = False,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the samples and the first decision.")] = 0,
    samples: Annotated[
        int | None, typer.Option(min=1, help="In place of the paper's 200 or 500.")
    ] = None,
) -> None:
    """Run one of the paper's experiments, under both methods, with and without I-Cover."""
    from app.cli.output import print_json, print_table, progress_bar
    from app.reports.study import run_study
    from app.reports.study_page import study_page, study_table

    _check_writable(report)
    with progress_bar() as show:
        result = run_study(number, seed, samples, show)
    if report:
        Path(report).write_text(study_page(result), encoding="utf-8")
    if as_json:
        print_json(result.to_dict())
    else:
        print(f"Study {number}: n = {len(result.samples)}, J* = {result.best_cost:.6g}\n")
        print_table(study_table(result))


def _check_writable(path: str | None) -> None:
    """Before the run, not after it."""
    if path and (Path(path).is_dir() or not Path(path).resolve().parent.is_dir()):
        raise ValueError(
            f"cannot write the report to {path}: it is a folder, or its folder is missing"
        )
