"""Reading specs and data files for the commands."""

import json
import re
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from app.cli.options import Reading
from app.cli.output import note
from app.errors import RefusedError
from app.examples import NAMES, example_spec
from app.tables.encoding import decode
from app.tables.options import ReadOptions, split_names
from app.tables.read import read_table
from onda_core.errors import SampleError, SpecError
from onda_core.layout.sheet import Sheet
from onda_core.names import names_missing
from onda_core.spec.parse import parse_spec


def load_spec(source: str) -> dict[str, Any]:
    if not Path(source).exists() and (name := source.replace("_", "-")) in NAMES:
        return example_spec(name)
    if source.lower().endswith((".csv", ".tsv", ".xlsx", ".ndjson", ".parquet", ".arrow")):
        raise SpecError(
            f"{source} is not a valid spec: it looks like data, and the order is SPEC DATA"
        )
    text = _plain_spaces(decode(_read(source), None)[0])
    try:
        spec = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except ValueError as error:
        raise SpecError(f"{source} is not a valid spec: {error}") from None
    cost = spec.get("cost")
    if isinstance(cost, dict) and ":" in str(cost.get("factory")):
        # Relative to the spec, so that it works from any folder and after a restart.
        cost["factory"] = str(Path(source).resolve().parent / str(cost["factory"]))
    return spec


def read_options(reading: Reading) -> ReadOptions:
    given = reading._asdict()
    given |= {"select": split_names(given.pop("columns")), "long": split_names(reading.long)}
    return ReadOptions(**given)


@contextmanager
def data_of(source: str) -> Iterator[bytes]:
    """A refusal of the data names the file."""
    try:
        yield _read(source)
    except (SampleError, RefusedError) as error:
        raise SampleError(f"{'standard input' if source == '-' else source}: {error}") from None


def load_table(
    source: str,
    spec: dict[str, Any],
    reading: Reading,
    width: int | None,
    names: list[str] | None,
    are_flags: bool = False,
) -> Sheet:
    options = read_options(reading)._replace(
        width=width, names=names, spec=spec, are_flags=are_flags
    )
    with data_of(source) as data:
        table = read_table(data, options)
    for text in [] if are_flags else table.notes:
        note(text)
    return table


def load_problem(
    spec_source: str, data_source: str, reading: Reading, window: int | None
) -> tuple[dict[str, Any], Sheet]:
    """A spec, completed by the data's header, and the samples in the spec's order."""
    if spec_source == data_source == "-":
        raise ValueError("only one of SPEC and DATA can be standard input")
    parsed = parse_spec(load_spec(spec_source))
    spec = parsed.to_dict()
    table = load_table(data_source, spec, reading, parsed.width, parsed.columns)
    if not (parsed.columns or table.columns) and (
        key := parsed.model_copy(update={"dimension": table.rows.shape[1]}).awaited_key()
    ):
        raise SpecError(names_missing(key))
    shape = {"dimension": table.rows.shape[1], "columns": parsed.columns or table.columns}
    return spec | shape | ({"window": window} if window else {}), table


def _plain_spaces(text: str) -> str:
    """A spec copied from a page may have non-breaking spaces. Those in a name stay."""
    return re.sub(
        r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\xa0\u202f\u2007\u3000]""",
        lambda found: found[1] or " ",
        text,
    )


def _read(source: str) -> bytes:
    return sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
