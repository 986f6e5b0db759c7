"""The reader's options."""

import csv
import io
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

from pydantic import ValidationError

from app.tables.limits import check_cells
from onda_core.errors import SampleError
from onda_core.layout.table import Layout


class ReadOptions(NamedTuple):
    width: int | None = None
    names: Sequence[str] | None = None
    """The spec's columns."""
    select: Sequence[str] | None = None
    """The file's columns to use, by name or by position from 1."""
    prices: bool = False
    skip_missing: bool = False
    decimal: str | None = None
    header: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    long: Sequence[str] | None = None
    """The key columns, joined by +, and the value column."""
    transpose: bool = False
    missing: str | None = None
    fill: float | None = None
    spec: Mapping[str, Any] = {}
    """What the samples are for."""
    content: str | None = None
    """What they are, "returns" or "demand", where there is no spec to say so."""
    are_flags: bool = False
    """Whether the cells may say true and false."""
    may_be_long: bool = False
    """Whether it is being looked at to find its layout."""
    content_type: str = ""
    max_depth: int = 32
    max_rows: int = 2**62
    max_width: int = 2**20
    reserve: Callable[[int], None] = lambda cells: check_cells(cells, 200_000_000)
    """Told how many cells are about to be unpacked or made, which it may refuse by raising."""
    checkpoint: Callable[[], None] = lambda: None
    """Called now and then during a long read, which it may abandon by raising."""

    @property
    def layout(self) -> Layout | None:
        """The spec's, with the options that are shorthands for its keys."""
        if (keys := self.spec.get("layout")) is None:
            return None
        if self.long and len(self.long) == 2:
            keys = keys | {"item": self.long[0].split("+"), "value": self.long[1]}
        if self.transpose and not keys.get("across"):
            keys = {k: v for k, v in keys.items() if k not in ("time", "value")} | {"across": True}
        try:
            return Layout(**keys | ({} if self.fill is None else {"absent": self.fill}))
        except ValidationError as invalid:  # such as --long, where the layout has no time
            first = invalid.errors()[0]
            cause = first.get("ctx", {}).get("error") or f"layout.{first['loc'][0]}: {first['msg']}"
            raise SampleError(str(cause)) from None

    @property
    def features(self) -> list[str]:
        return list(self.spec.get("forecast", {}).get("features") or ())

    @property
    def _content(self) -> str | None:
        if not self.spec:
            return self.content
        from onda_core.spec.kinds import samples_are  # which loads the solvers

        return samples_are(self.spec)

    @property
    def is_for_returns(self) -> bool:
        return self.prices or self._content == "returns"

    @property
    def is_for_demand(self) -> bool:
        return self._content == "demand"

    @property
    def needs_order(self) -> bool:
        has_forecast = self.spec.get("forecast", {}).get("kind", "none") != "none"
        return self.prices or self.stream_takes_prices or has_forecast

    @property
    def stream_takes_prices(self) -> bool:
        return bool(self.spec.get("samples", {}).get("prices"))


class AdvisedError(SampleError):
    """A refusal, with the reader's options that its message advises."""

    def __init__(self, message: str, **options: Any) -> None:
        super().__init__(message)
        self.options = options


def flag(name: str, value: object = None) -> str:
    """An option as it is typed, in a command and over HTTP."""
    query = f"{name.replace('-', '_')}={'true' if value is None else quote(str(value), safe=',')}"
    return f"--{name}{'' if value is None else ' ' + shlex.quote(str(value))} ({query} over HTTP)"


def join_names(names: Sequence[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(names)
    return text.getvalue()


def split_names(text: str | None) -> list[str] | None:
    """``a,"b, c"`` as two names."""
    if not text:
        return None
    return [name.strip() for name in next(csv.reader([" ".join(text.splitlines())]))]
