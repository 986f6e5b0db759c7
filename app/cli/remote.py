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
    explain: o.Explain = False,
    *,
    remote: o.Remote,
    beside: o.Beside,
    reading: o.Reading,
) -> None:
    """Send a file's samples to a server, each exactly once."""
    from app.cli.beside import check_position, load_beside, load_items
    from app.cli.inputs import load_spec, load_table
    from app.cli.output import note, print_certificate, print_csv, print_json
    from app.cli.upload import upload, with_stored_times

    with _connect(remote) as client:
        known = _open_stream(client, load_spec(spec) if spec else None, replace, beside.items)
        if beside.items and known["n_received"]:  # first, as the file may have a new item's sales
            _send_items(
                client, load_items(beside.items, known["spec"], known["columns"], reading)[0]
            )
            known = client.describe()
        table = load_table(data, known["spec"], reading, known["dimension"], known["columns"])
        if table.columns and known["n_received"] and not known["columns"]:
            note("read by position, since the stream's columns have no names")
        names, full_spec = known["columns"] or table.columns, known["spec"]
        terms: dict[str, dict[str, Any]] = {}
        if beside.items and not known["n_received"]:  # after the samples, which a new item borrows
            terms, full_spec = load_items(beside.items, full_spec, names, reading)

        has_dates = beside.stock or beside.orders
        latest = with_stored_times(client, known, table) if has_dates else table.batch
        rest = beside._replace(stock=None, orders=None)
        stated = load_beside(rest, table, known["spec"], reading, names, latest)
        lists, names = (
            o.Beside(stock=beside.stock, orders=beside.orders),
            full_spec.get("columns", names),
        )
        listed = load_beside(lists, table, full_spec, reading, names, latest)
        if stated.position is not None:
            check_position(stated.position, known["spec"], table, known["columns"])

        beside_rows = None if terms else listed.stock
        accepted, total = upload(client, known, table, batch, key or uuid.uuid4().hex, beside_rows)
        if stated.forecast is not None:
            client.expect(stated.forecast)
        if table.coming:
            client.expect(features=table.coming)
        if stated.position is not None:
            client.hold(stated.position)
        _send_items(client, terms)
        if terms and listed.stock is not None:
            client.stock(listed.stock[0], listed.stock[1:])
        for text in client.place(lines=listed.orders)["notes"] if listed.orders else ():
            note(text)
        result = client.get(min_n=total, wait=wait)
        why = client.plan() if explain and result["decision"] else None
    if as_json:
        answer = {"accepted": accepted, "n_received": total, "result": result}
        print_json(answer | ({"plan": why} if why else {}))
    elif as_csv:
        print_csv(result, names, why)
    else:
        print(f"sent {accepted} samples to {remote.stream}, which now has {total}")
        print_certificate(result, names, why)


def _send_items(client: "Client", terms: dict[str, dict[str, Any]]) -> None:
    if terms:
        client.items([{"item": item} | own for item, own in terms.items()])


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


def _open_stream(
    client: "Client", spec: dict[str, Any] | None, replace: bool, items: str | None
) -> dict[str, Any]:
    """Return the stream, with this spec. What an earlier list of ``items`` set may differ."""
    from app.tables.items import without_items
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
    if items and not replace and without_items(wanted) == without_items(known["spec"]):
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
