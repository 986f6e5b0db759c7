"""The entry point. Commands import what they need when they run, so that ``--help`` is instant."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from app.cli import offline, remote, service
from app.cli.options import with_groups
from app.errors import RefusedError, UnavailableError

cli = typer.Typer(
    help="Certified decisions from a live stream of data.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    offline.init, service.serve, offline.solve, offline.replay, remote.send, remote.watch,
    remote.retract, remote.export,
    offline.example, offline.study, service.migrate,
):  # fmt: skip
    cli.command()(with_groups(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"onda {version('onda-dro')}")
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    # The matrices are small, and BLAS threads would spin on cores that other streams need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting among the libraries' objects, as they load and at the exit, takes a third of a run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # an item's name may not be in the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        cli(prog_name="onda")
    except Exception as error:
        if os.environ.get("ONDA_DEBUG"):
            raise
        code, message = _explain(error)
        print(f"onda: {' '.join(message.splitlines())}", file=sys.stderr)
        sys.exit(code)


def _explain(error: Exception) -> tuple[int, str]:
    """1: no answer. 2: bad input. 3: a server or store that cannot be used."""
    from pydantic import ValidationError

    from onda_client import ClientError

    match error:
        case ValidationError():
            first = error.errors()[0]
            where = f"ONDA_{str(first['loc'][0]).upper()}: " if first["loc"] else ""
            return 2, where + first["msg"].removeprefix("Value error, ")
        case ClientError():
            return 2 if error.status in (400, 404, 409, 413, 422) else 3, str(error)
        case UnavailableError():
            return 3, str(error)
        case OSError() if error.filename:
            return 2, f"{error.filename}: {error.strerror}"
        case ValueError() | RefusedError():
            return 2, str(error)
    return 1, f"{error!r}; set ONDA_DEBUG=1 for a traceback"
