"""Arguments that several commands share."""

from typing import Annotated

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

Url = Annotated[str, Option(envvar="ONDA_URL", help="The server.")]
StreamName = Annotated[str, Option("--stream", envvar="ONDA_STREAM", help="The stream.")]
Patience = Annotated[float, Option(min=0, help="Seconds to keep retrying an unreachable server.")]
Wait = Annotated[float, Option(min=0, help="Seconds to wait for the certificate.")]

Forecasts = Annotated[
    str | None,
    Option(metavar="FILE", help="What was forecast for each row, and then for the next sample."),
]
SoldOut = Annotated[
    str | None,
    Option(metavar="FILE", help="Shaped like DATA, and true where an item ran out."),
]
InStock = Annotated[
    str | None,
    Option(metavar="FILE", help="The opposite of --sold-out: false where an item ran out."),
]
Position = Annotated[
    str | None, Option(metavar="FILE|LIST", help="What you hold: a file, 0.6,0.4 or A=0.6,B=0.4.")
]
Stock = Annotated[
    str | None,
    Option(metavar="FILE", help="A line for each item: what is on hand, and then each arrival."),
]
Csv = Annotated[bool, Option("--csv", help="Print only the decision, as CSV by name.")]
