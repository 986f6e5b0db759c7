"""Arguments that several commands share."""

from typing import Annotated, Literal

from typer import Argument, Option

SpecArgument = Annotated[
    str, Argument(metavar="SPEC", help="A TOML or JSON spec, an example's name, or -.")
]
DataArgument = Annotated[
    str, Argument(metavar="DATA", help="A CSV, NDJSON, JSON or xlsx file, or - for standard input.")
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Report = Annotated[str | None, Option(metavar="FILE", help="Write an HTML report here.")]
Window = Annotated[int | None, Option(min=1, help="Use only the latest samples.")]

Columns = Annotated[str | None, Option(help="Columns to use, by name or position: a,b,c.")]
Prices = Annotated[bool, Option("--prices", help="Turn prices into returns.")]
SkipMissing = Annotated[bool, Option("--skip-missing", help="Skip rows with a missing cell.")]
Decimal = Annotated[Literal[".", ","] | None, Option(help="The decimal mark, if it is ambiguous.")]
Header = Annotated[bool | None, Option("--header/--no-header", help="If it is ambiguous.")]
Encoding = Annotated[str | None, Option(help="The text encoding, if it is not detected.")]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.")]

Url = Annotated[str, Option(envvar="ONDA_URL", help="The server.")]
StreamName = Annotated[str, Option("--stream", envvar="ONDA_STREAM", help="The stream.")]
Patience = Annotated[float, Option(min=0, help="Seconds to keep retrying an unreachable server.")]
