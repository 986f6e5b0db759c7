"""Commands that talk to a server. The token comes from the environment, never from a flag."""

import os
import sys
import uuid
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import options as o

if TYPE_CHECKING:
    from onda_client import Client


def send(
    data: o.DataArgument,
    spec: Annotated[
        str | None, typer.Option(help="First create the stream from this spec.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Let --spec replace another.")] = False,
    wait: o.Wait = 10,
    batch: Annotated[int | None, typer.Option(min=1, help="Rows per request.")] = None,
    key: Annotated[
        str | None, typer.Option(help="Names this upload; repeating it adds nothing twice.")
    ] = None,
    as_json: o.Json = False,
    as_csv: o.Csv = False,
    *,
    remote: o.Remote,
    beside: o.Beside,
    reading: o.Reading,
) -> None:
    """Send a file's samples to a server, each exactly once."""
    from app.cli.beside import check_position, load_beside
    from app.cli.inputs import load_spec, load_table
    from app.cli.output import note, print_certificate, print_csv, print_json
    from app.cli.upload import upload, with_stored_times

    with _connect(remote) as client:
        known = _open_stream(client, load_spec(spec) if spec else None, replace)
        table = load_table(data, known["spec"], reading, known["dimension"], known["columns"])
        if table.columns and known["n_received"] and not known["columns"]:
            note("read by position, since the stream's columns have no names")
        latest = with_stored_times(client, known, table) if beside.stock else table.batch
        stated = load_beside(beside, table, known["spec"], reading, known["columns"], latest)
        if stated.position is not None:
            check_position(stated.position, known["spec"], table, known["columns"])
        accepted, total = upload(client, known, table, batch, key or uuid.uuid4().hex, stated.stock)
        if stated.forecast is not None:
            client.expect(stated.forecast)
        if table.coming:
            client.expect(features=table.coming)
        if stated.position is not None:
            client.hold(stated.position)
        result = client.get(min_n=total, wait=wait)
    if as_json:
        print_json({"accepted": accepted, "n_received": total, "result": result})
    elif as_csv:
        print_csv(result, known["columns"] or table.columns)
    else:
        print(f"sent {accepted} samples to {remote.stream}, which now has {total}")
        print_certificate(result, known["columns"] or table.columns)


def retract(
    rows: Annotated[
        str | None, typer.Option(metavar="A[-B]", help="Counted from 1, as received.")
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="T", help="The samples at this time.")] = None,
    wait: o.Wait = 10,
    as_json: o.Json = False,
    *,
    remote: o.Remote,
) -> None:
    """Withdraw samples. The stream goes on as if they had never come."""
    from app.cli.output import print_certificate, print_json

    if (rows is None) == (time is None):
        raise ValueError("name the samples with either --rows A-B or --time T")
    with _connect(remote) as client:
        answer = client.retract(rows, time=time, wait=wait)
    if as_json:
        print_json(answer)
    else:
        print(f"withdrew {answer['retracted']} samples from {remote.stream}")
        print_certificate(answer["result"], answer["result"]["columns"])


def export(
    times: Annotated[
        bool | None, typer.Option("--times/--no-times", help="[default: if there are any]")
    ] = None,
    last: Annotated[int | None, typer.Option(min=1, help="Only this many of the newest.")] = None,
    *,
    remote: o.Remote,
) -> None:
    """Print a stream's samples as CSV."""

    with _connect(remote, only_reads=True) as client:
        times = bool(client.get().get("as_of")) if times is None else times
        sys.stdout.buffer.write(client.export(times=times, last=last).encode())


def _connect(remote: o.Remote, only_reads: bool = False) -> "Client":
    from onda_client import Client

    token = (only_reads and os.environ.get("ONDA_READ_TOKEN")) or os.environ.get("ONDA_TOKEN")
    return Client(remote.url, remote.stream, token=token, patience=remote.patience)


def _open_stream(client: "Client", spec: dict[str, Any] | None, replace: bool) -> dict[str, Any]:
    from onda_client import ClientError
    from onda_core.spec.parse import parse_spec

    wanted = spec and parse_spec(spec).to_dict()
    try:
        known = client.describe()
    except ClientError as error:
        if error.status != 404:
            raise
        if not wanted:
            raise ValueError(
                "there is no such stream; check --stream, or create it with --spec"
            ) from None
        return client.create(wanted)
    if not wanted or parse_spec(wanted) == parse_spec(known["spec"]):
        return known
    if known["n_received"] and not replace:
        raise ValueError(
            f"the stream {known['name']} has another spec; pass --replace to change it"
        )
    return client.create(wanted)


def watch(
    as_json: o.Json = False,
    count: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many documents.")
    ] = None,
    *,
    remote: o.Remote,
) -> None:
    """Follow a stream's certificates, one line each."""
    from itertools import islice

    from app.cli.output import print_json
    from app.wording import figure, percent

    with _connect(remote, only_reads=True) as client:
        for fields in islice(client.feed(), count):
            if as_json:
                print_json(fields)
                continue
            decision = [figure(value) for value in fields["decision"] or ()]
            shown = ", ".join(decision[:6] + ["..."] * (len(decision) > 6))
            print(
                f"{fields['time']}  n={fields['n']}  {fields['status']}  "
                f"certificate={figure(fields['certificate'])}  "
                f"confidence={percent(fields['confidence'])}  "
                f"decision=[{shown}]{'  ALARM' if fields['audit']['alarm'] else ''}",
                flush=True,
            )
