"""The reader's options, declared once for every command that reads a table."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple

from typer import Option


class Reading(NamedTuple):
    columns: Annotated[str | None, Option(help="Columns to use, by name or position: a,b,c.")] = (
        None
    )
    prices: Annotated[bool, Option("--prices", help="Turn prices into returns.")] = False
    skip_missing: Annotated[
        bool, Option("--skip-missing", help="Skip rows with a missing cell.")
    ] = False
    decimal: Annotated[
        Literal[".", ","] | None, Option(help="The decimal mark, if it is ambiguous.")
    ] = None
    header: Annotated[bool | None, Option("--header/--no-header", help="If it is ambiguous.")] = (
        None
    )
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


def reads_a_table(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer one option for each field, in place of the command's argument ``reading``."""

    @functools.wraps(command)
    def gathering(**arguments: Any) -> None:
        reading = Reading(*map(arguments.pop, Reading._fields))
        command(**arguments, reading=reading)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    parameters = [*own, *inspect.signature(Reading).parameters.values()]
    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathering
