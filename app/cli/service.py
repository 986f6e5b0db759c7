"""Commands for operators."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from app.cli import options as o


def serve(
    spec: Annotated[
        Path | None, Argument(metavar="[SPEC]", help="Defines the stream default.")
    ] = None,
    example: Annotated[str | None, Option(metavar="NAME", help="Use an example as SPEC.")] = None,
    demo: Annotated[bool, Option("--demo", help="Add a stream with a simulated feed.")] = False,
    host: Annotated[str | None, Option(help="[default: 127.0.0.1]")] = None,
    port: Annotated[int | None, Option(help="[default: 8000]")] = None,
    store: Annotated[
        str | None, Option(metavar="PATH|nats://URL[,URL]", help="[default: onda.db]")
    ] = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Listen beyond loopback without a token.")
    ] = False,
) -> None:
    """Run the service. Every option is also an ONDA_* variable, as are tokens and limits."""
    flags = {"demo": demo, "host": host, "port": port, "store": store, "insecure": insecure}
    given: dict[str, Any] = {k: v for k, v in flags.items() if v is not None and v is not False}
    if spec or example:  # either flag outranks both variables
        given |= {"spec": spec, "example": example}
    from app.settings import Settings

    settings = Settings(**given)
    from app import server
    from app.examples import example_spec

    default = example_spec(settings.example) if settings.example else None
    if settings.spec and not default:
        from app.cli.inputs import load_spec  # which loads the reader, and with it polars

        default = load_spec(str(settings.spec))
    server.serve(settings, default)


def migrate(
    source: Annotated[str, Argument(metavar="FROM", help="A store: a file or NATS URLs.")],
    target: Annotated[str, Argument(metavar="TO")],
    stream: Annotated[
        list[str] | None, Option(help="Copy only this stream; may be repeated.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Copy streams, whole, from one store to another."""
    import asyncio

    from app.cli.output import print_json, print_table, progress_bar
    from app.logs import configure_logs
    from app.settings import StoreSettings
    from app.store.connect import is_url, open_store
    from app.store.migrate import migrate as copy_streams

    if not is_url(source) and not Path(source).is_file():
        raise ValueError(f"there is no store at {source}")

    configure_logs("text", "warning")

    async def run() -> dict[str, int]:
        async with (
            open_store(StoreSettings(store=source)) as old,
            open_store(StoreSettings(store=target)) as new,
        ):
            with progress_bar() as show:
                return await copy_streams(old, new, stream or [], show)

    copied = asyncio.run(run())
    if as_json:
        print_json(copied)
    else:
        print_table([("stream", "samples"), *copied.items()])
