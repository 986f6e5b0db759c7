"""What a file holds, and the layout and options with which to read it."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from app.advice.content import DEMAND, Content, content_of
from app.advice.layout import Proposed, propose_layout
from app.tables.options import AdvisedError, ReadOptions, join_names
from app.tables.read import read_cells, read_table
from onda_core.arrays import Matrix
from onda_core.errors import SampleError
from onda_core.intake.features import MOST_FEATURES
from onda_core.intake.returns import simple_returns
from onda_core.layout.sheet import Sheet
from onda_core.layout.table import Layout
from onda_core.names import fold

_RETURNS = {"cost": {"kind": "mean_cvar"}, "forecast": {"kind": "volatility"}}
_GAP = -1.2345e99


class Survey(NamedTuple):
    content: Content
    table: Sheet
    options: ReadOptions
    """How the file was read. The spec in these options has the layout, if there is one."""
    questions: list[str]
    features: Sequence[str] = ()
    """Columns that describe the period, such as its weather."""

    @property
    def samples(self) -> Matrix:
        rows = self.table.rows
        return simple_returns(rows) if self.options.stream_takes_prices else rows

    @property
    def layout(self) -> dict[str, Any]:
        layout = self.options.layout
        return layout.model_dump(exclude_unset=True, exclude_none=True) if layout else {}

    @property
    def flags(self) -> dict[str, Any]:
        """The options that are needed beside the proposed spec."""
        said = ("columns", "long", "transpose", "fill") if self.layout else ()
        return {name: value for name, value in self.query.items() if name not in said}

    @property
    def query(self) -> dict[str, Any]:
        """The options by their names in a query, with the shorthands for the layout."""
        options, layout = self.options, self.options.layout
        if layout and layout.item is None and layout.ignore and not layout.across:
            options = options._replace(select=options.select or self.table.columns)
        if layout and layout.value is not None:
            options = options._replace(long=["+".join(layout.listed("item")), layout.value])
        if layout:
            options = options._replace(transpose=layout.across, fill=layout.absent)
        named = {
            name: (value := getattr(options, key)) and join_names(value)
            for name, key in (("columns", "select"), ("long", "long"))
        }
        for name in ("prices", "skip_missing", "transpose"):
            named[name] = getattr(options, name) or None
        for name in ("decimal", "header", "missing", "fill", "encoding", "sheet"):
            named[name] = getattr(options, name)
        return {name: value for name, value in named.items() if value is not None}


def survey(
    data: bytes, given: ReadOptions, content: Content | None, is_market: bool = False
) -> Survey:
    """Demand is read by a layout. A market's files have habits that only the rules know, such as
    open, high, low and close; they get a layout if it gives the same."""
    content = content or ("prices" if given.prices else None)
    proposed = None
    with suppress(SampleError):
        proposed = propose_layout(data, given)
    if proposed and content in (None, "demand") and not is_market:
        with suppress(SampleError):
            found = _by_layout(data, given, proposed, DEMAND)
            if content or content_of(_unfilled(found), False) == "demand":
                return found
    content = content or content_of(_with_gaps(data, given), is_market)
    spec: dict[str, Any] = DEMAND if content == "demand" else _RETURNS
    if content == "prices" and not given.prices:
        spec = spec | {"samples": {"prices": True}}
    found = Survey(content, *_read_as_advised(data, given._replace(spec=spec)), [])
    with suppress(SampleError):
        return _with_the_same_layout(data, found, proposed) if proposed else found
    return found


def survey_by(
    data: bytes,
    given: ReadOptions,
    content: Content | None,
    keys: dict[str, Any],
    features: Sequence[str],
) -> Survey:
    """Under a layout that the user has chosen."""
    spec: dict[str, Any] = DEMAND | ({"forecast": {"features": features}} if features else {})
    if content not in (None, "demand"):
        spec = _RETURNS | ({"samples": {"prices": True}} if content == "prices" else {})
    table, options = _read_as_advised(data, given._replace(spec=spec | {"layout": keys}))
    return Survey(content or "demand", table, options, [], features)


def first_lines(data: bytes, given: ReadOptions, count: int) -> list[list[str]] | None:
    """The header and the lines below it, cut into cells but not read."""
    with suppress(SampleError):
        _, cells = read_cells(data, given._replace(may_be_long=True), Layout())
        if cells is not None:
            columns = [column.head(count).cast(str).to_list() for column in cells.columns]
            lines = [cells.header, *zip_longest(*columns)]
            return [[(cell or "")[:200] for cell in line] for line in lines]
    return None


def _by_layout(data: bytes, given: ReadOptions, proposed: Proposed, spec: dict[str, Any]) -> Survey:
    keys = proposed.keys
    if given.select and "item" not in keys:
        used = set(map(fold, [*given.select, *np.ravel(keys.get("time", []))]))
        keys = keys | {"ignore": [name for name in proposed.header if fold(name) not in used]}
    if not keys:
        raise SampleError("there is nothing for a layout to say")
    table, options = _read_as_advised(data, given._replace(spec=spec | {"layout": keys}))
    found = Survey("demand", table, options, proposed.questions)
    if spec == DEMAND and (features := proposed.circumstances[:MOST_FEATURES]) and not given.select:
        with suppress(SampleError):  # one that cannot be read stays ignored
            with_features = {**options.spec, "forecast": {"features": features}}
            read_table(data, options._replace(spec=with_features))
            return found._replace(features=features)
    return found


def _with_the_same_layout(data: bytes, found: Survey, proposed: Proposed) -> Survey:
    keys = {k: v for k, v in proposed.keys.items() if k not in ("every", "absent", "combine")}
    options = found.options._replace(select=found.table.columns)
    other = _by_layout(data, options, proposed._replace(keys=keys), dict(options.spec))
    has_same_rows = np.array_equal(other.table.rows, found.table.rows)
    if not has_same_rows or other.table.columns != found.table.columns:
        return found
    questions = [question for question in proposed.questions if "layout.every" not in question]
    options = other.options._replace(select=found.options.select)
    return Survey(found.content, other.table, options, questions)


def _unfilled(found: Survey) -> Matrix:
    rows, layout = found.table.rows, found.options.layout
    if layout and layout.absent is not None:
        return np.where(rows == layout.absent, np.nan, rows)
    return rows


def _with_gaps(data: bytes, options: ReadOptions) -> Matrix:
    """The rows, with NaN for the gaps."""
    rows = _read_as_advised(data, options._replace(fill=_GAP))[0].rows
    return np.where(rows == _GAP, np.nan, rows)


def _read_as_advised(data: bytes, options: ReadOptions) -> tuple[Sheet, ReadOptions]:
    while True:
        try:
            return read_table(data, options), options
        except AdvisedError as refusal:
            if any(getattr(options, name) not in (None, False) for name in refusal.options):
                raise
            options = options._replace(**refusal.options)
            options = options._replace(spec=_RETURNS) if options.prices else options
