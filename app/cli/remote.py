"""Commands that talk to a server. The token comes from the environment, never from a flag."""

import os
import uuid
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import options as o
from app.cli.reading import Reading, reads_a_table

if TYPE_CHECKING:
    from onda_client import Client

_URL = "http://127.0.0.1:8000"
_BATCH_CELLS = 400_000


@reads_a_table
def send(
    data: o.DataArgument,
    url: o.Url = _URL,
    stream: o.StreamName = "default",
    spec: Annotated[
        str | None, typer.Option(help="First create the stream from this spec.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Let --spec replace another.")] = False,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait for the certificate.")] = 10,
    batch: Annotated[int | None, typer.Option(min=1, help="Rows per request.")] = None,
    key: Annotated[
        str | None, typer.Option(help="Names this upload; repeating it adds nothing twice.")
    ] = None,
    patience: o.Patience = 30,
    as_json: o.Json = False,
    *,
    reading: Reading,
) -> None:
    """Send a file's samples to a server, each exactly once."""
    from app.cli.inputs import load_spec, load_table
    from app.cli.output import note, print_certificate, print_json, progress_bar
    from onda_client import Client, ClientError
    from onda_core.model.ball import Support
    from onda_core.model.samples import check_values

    with Client(url, stream, token=os.environ.get("ONDA_TOKEN"), patience=patience) as client:
        known = _open_stream(client, load_spec(spec) if spec else None, replace)
        table = load_table(data, known["spec"], reading, known["dimension"], known["columns"])
        rows, names = table.rows, known["columns"] or table.columns
        # Checked whole, so that a bad row in a late batch does not leave half a file stored.
        check_values(rows, Support(**known["spec"].get("support", {})).build(rows.shape[1]), names)
        if table.columns and known["n_received"] and not known["columns"]:
            note("read by position, since the stream's columns have no names")
        size, key = batch or max(1, _BATCH_CELLS // rows.shape[1]), key or uuid.uuid4().hex
        with progress_bar() as show:
            for start in range(0, len(rows), size):
                part = rows[start : start + size].tolist()
                if names and not (start or known["n_received"]):  # teaches a new stream the names
                    part[0] = dict(zip(names, part[0], strict=True))
                try:
                    receipt = client.send({"samples": part}, key=f"{key}:{start}")
                except ClientError as error:
                    resume = (
                        f"; {start} rows were acknowledged, and --key {key} carries on from there"
                    )
                    unsure = start or error.status in (None, 503)
                    raise ClientError(f"{error}{resume if unsure else ''}", error.status) from None
                show("sending", start + len(part), len(rows))
        result = client.get(min_n=receipt["n_received"], wait=wait)
    if as_json:
        print_json({"accepted": len(rows), "n_received": receipt["n_received"], "result": result})
    else:
        print(f"sent {len(rows)} samples to {stream}, which now has {receipt['n_received']}")
        print_certificate(result, names)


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
    url: o.Url = _URL,
    stream: o.StreamName = "default",
    as_json: o.Json = False,
    count: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many documents.")
    ] = None,
    patience: o.Patience = 30,
) -> None:
    """Follow a stream's certificates, one line each."""
    from itertools import islice

    from app.cli.output import print_json
    from app.wording import figure, percent
    from onda_client import Client

    token = os.environ.get("ONDA_READ_TOKEN") or os.environ.get("ONDA_TOKEN")
    with Client(url, stream, token=token, patience=patience) as client:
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
