"""Arguments and options that several commands share, each declared once."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple

from typer import Argument, Option

SpecArgument = Annotated[
    str, Argument(metavar="SPEC", help="A TOML or JSON spec, an example's name, or -.")
]
DataArgument = Annotated[
    str,
    Argument(
        metavar="DATA", help="A CSV, JSON, xlsx, Parquet or Arrow file, or - for standard input."
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Report = Annotated[str | None, Option(metavar="FILE", help="Write an HTML report here.")]
Window = Annotated[int | None, Option(min=1, help="Use only the latest samples.")]
Wait = Annotated[float, Option(min=0, help="Seconds to wait for the certificate.")]
Csv = Annotated[bool, Option("--csv", help="Print only the decision, as CSV by name.")]
Explain = Annotated[bool, Option("--explain", help="Also print the figures behind the decision.")]


class Reading(NamedTuple):
    """How to read a table."""

    columns: Annotated[str | None, Option(help="Columns to use, by name or position: a,b.")] = None
    prices: Annotated[bool, Option("--prices", help="Turn prices into returns.")] = False
    skip_missing: Annotated[
        bool, Option("--skip-missing", help="Skip rows with a missing cell.")
    ] = False
    decimal: Annotated[
        Literal[".", ","] | None, Option(help="The decimal mark, if it is ambiguous.")
    ] = None
    header: Annotated[bool | None, Option("--header/--no-header", help="If ambiguous.")] = None
    long: Annotated[
        str | None, Option(metavar="ITEM,VALUE", help="Pivot one row per time and item.")
    ] = None
    transpose: Annotated[
        bool, Option("--transpose", help="Items run down, and samples across.")
    ] = False
    missing: Annotated[str | None, Option(metavar="V", help="This value means a gap.")] = None
    fill: Annotated[float | None, Option(metavar="V", help="A gap stands for this value.")] = None
    encoding: Annotated[str | None, Option(help="The text encoding, if it is not detected.")] = None
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None


class Beside(NamedTuple):
    """What comes beside the file of samples."""

    forecasts: Annotated[
        str | None,
        Option(
            metavar="FILE", help="What was forecast for each row, and then for the next sample."
        ),
    ] = None
    position: Annotated[
        str | None,
        Option(metavar="FILE|LIST", help="What you hold: a file, 0.6,0.4 or A=0.6,B=0.4."),
    ] = None
    sold_out: Annotated[
        str | None, Option(metavar="FILE", help="Shaped like DATA, and true where an item ran out.")
    ] = None
    in_stock: Annotated[
        str | None,
        Option(metavar="FILE", help="The opposite of --sold-out: false where an item ran out."),
    ] = None
    stock: Annotated[
        str | None,
        Option(
            metavar="FILE", help="A line for each item: what is on hand, and then each arrival."
        ),
    ] = None
    orders: Annotated[
        str | None,
        Option(metavar="FILE", help="Open orders: a line for each item, quantity and due date."),
    ] = None
    items: Annotated[
        str | None,
        Option(metavar="FILE", help="A line for each item: its supplier, price, pack and so on."),
    ] = None


class Remote(NamedTuple):
    """A stream on a server."""

    url: Annotated[str, Option(envvar="ONDA_URL", help="The server.")] = "http://127.0.0.1:8000"
    stream: Annotated[str, Option(envvar="ONDA_STREAM", help="The stream.")] = "default"
    patience: Annotated[
        float, Option(min=0, help="Seconds to keep retrying an unreachable server.")
    ] = 30


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer an option for each field of the command's keyword-only arguments."""
    given = inspect.signature(command).parameters.values()
    groups = {p.name: p.annotation for p in given if p.kind is p.KEYWORD_ONLY}

    @functools.wraps(command)
    def gathering(**arguments: Any) -> None:
        gathered = {name: g(*map(arguments.pop, g._fields)) for name, g in groups.items()}
        command(**arguments, **gathered)

    shown = [p for p in given if p.name not in groups]
    shown += [p for group in groups.values() for p in inspect.signature(group).parameters.values()]
    gathering.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return gathering
