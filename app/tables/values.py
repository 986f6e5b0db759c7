"""Rules for a table's numbers: their order, their gaps, and prices."""

import re
from itertools import compress

import numpy as np

from app.tables.draft import Draft
from app.tables.options import AdvisedError, flag, join_names
from app.tables.plain import price_notes
from onda_core.arrays import Indices, Mask, Vector
from onda_core.errors import SampleError
from onda_core.intake.returns import simple_returns
from onda_core.intake.settings import NOT_A_PRICE
from onda_core.intake.times import DAY, NO_TIME
from onda_core.intake.values import check_values
from onda_core.layout.grid import step_notes
from onda_core.layout.guarded_polars import pl
from onda_core.layout.times import readings

_FEWEST_ROWS = 8
_NINES = re.compile(r"-99+(\.9+)?|9999*(\.9+)?|-32768|-?1e\+(20|3\d)")


def refuse_stand_ins_for_gaps(draft: Draft) -> None:
    """Such as -99.99, -999 or a sensor's -200: the same telling number, far from all the rest."""
    rows = draft.table.rows
    if draft.options.missing is not None or draft.is_verbatim or np.isnan(rows).all():
        return
    for value in {*np.fmin.reduce(rows, axis=0).tolist(), *np.fmax.reduce(rows, axis=0).tolist()}:
        has_nines, is_round = _NINES.fullmatch(f"{value:.12g}"), value < 0 and value % 100 == 0
        if not (has_nines or is_round):
            continue
        found = rows == value
        for i in np.flatnonzero(found.any(axis=0)).tolist():
            others = rows[~found[:, i], i] if (~found[:, i]).sum() > 2 else rows[~found]
            fewest = 1 if has_nines and value < 0 else 3
            if found.sum() >= fewest and _stands_apart(value, others[~np.isnan(others)]):
                mark = f"{value:.12g}"
                raise AdvisedError(
                    f"{draft.table.where(int(found[:, i].argmax()), i)}: {mark} looks like a mark "
                    f"for a gap, in {found.sum()} cells; if it is, use {flag('missing', mark)}; if "
                    "it is a real value, use --missing none",
                    missing=mark,
                )


def skip_an_unlabelled_total(draft: Draft) -> None:
    """A spreadsheet's sum under the last row would pass for one enormous sample."""
    table, line = draft.table, draft.lines[-1]
    if draft.is_verbatim:
        return
    above, last = table.rows[:-1], table.rows[-1]
    undated = table.dates is not None and not table.dates[-1] and all(table.dates[:-1])
    telling = len(above) >= _FEWEST_ROWS and (np.count_nonzero(above, axis=0) >= 5).all()
    with np.errstate(all="ignore"):
        is_sum = (undated or telling) and np.allclose(above.sum(axis=0), last, rtol=1e-9, atol=0)
    if is_sum:
        draft.table.keep(slice(-1))
        draft.note(f"skipped row {line}, which is the sum of the others")
    elif undated:
        raise SampleError(f"row {line} has no date; if it is a summary, delete it or name it Total")


def read_times(draft: Draft) -> None:
    """Where dates have two readings, the one that is in order holds. If both are, neither does."""
    table = draft.table
    if not table.dates or table.times is not None:
        return
    filled = np.array([bool(date) for date in table.dates])
    found = readings([pl.Series(table.dates, dtype=pl.String)])
    found = [times for times in found if filled.any() and (times.clock != NO_TIME)[filled].all()]
    orderly = [times for times in found if _direction(times.instants)]
    if len(found) == 1 or len(orderly) == 1:
        table.fields |= (orderly or found)[0].fields
    elif found:
        draft.note(
            f"{table.dates[-1]!r} could have its day or its month first, so the rows have no "
            "times; write dates like 2025-03-04, or set layout.time_format"
        )
    directions = {_direction(times.instants) for times in orderly}
    draft.direction = directions.pop() if len(directions) == 1 else 0


def put_oldest_first(draft: Draft) -> None:
    table, options = draft.table, draft.options
    if not table.dates or draft.direction > 0 or (draft.is_verbatim and not options.transpose):
        return
    if draft.direction < 0:
        draft.table.keep(slice(None, None, -1))
        draft.note("the dates run backward, so the rows were reversed")
    elif options.needs_order and len(set(table.dates)) > 1:
        if table.times is None or NO_TIME in table.times:
            draft.note("the dates' order is unclear, so the first row counts as the oldest")
        else:
            draft.table.keep(np.argsort(table.times, kind="stable"))
            draft.note("the dates are out of order, so the rows were sorted")


def fill_gaps(draft: Draft) -> None:
    rows, fill = draft.table.rows, draft.options.fill
    if fill is not None and (gaps := np.isnan(rows)).any():
        rows[gaps] = fill
        draft.note(f"filled {gaps.sum()} gaps with {fill:g}")


def refuse_gaps(draft: Draft) -> None:
    """Unless their rows are to be skipped, and that leaves some."""
    options, gaps = draft.options, np.isnan(draft.table.rows)
    complete = ~gaps.any(axis=1)
    if complete.all() or not draft.table.locate:  # JSON's gaps are refused with its other values
        return
    culprits, rest = _advice_on_short_columns(draft, gaps)
    if options.skip_missing and complete.sum() > options.prices:
        if options.stream_takes_prices and np.count_nonzero(np.diff(np.flatnonzero(complete)) > 1):
            raise AdvisedError(
                "a return would span the skipped rows; fill the gaps in, or use --prices on a "
                "stream without samples.prices",
                prices=True,
            )
        return draft.note(culprits) if culprits else None
    if options.skip_missing:
        raise SampleError("every row has a missing value" + (f": {culprits}" if culprits else ""))
    k, i = map(int, np.argwhere(gaps)[0])
    is_as_written = not (options.long or options.layout)
    cell = draft.columns[draft.chosen[i]][draft.table.origin(k)] if is_as_written else ""
    nothing = "layout.absent = 0" if options.layout else flag("fill", 0)
    unsold = f"{nothing} if nothing was sold, or " if options.is_for_demand else ""
    advice = culprits or f"fill it in, or use {unsold}{flag('skip-missing')}"
    spelt = f"{cell} means " if cell else ""
    # A long table of sales has no row for a day without any, and an item may start late.
    is_long = options.long or (options.layout and options.layout.value)
    is_unsold = is_long or not (gaps[1:] & ~gaps[:-1]).any()
    guess = {"fill": 0.0} if options.is_for_demand and is_unsold else {"skip_missing": True}
    message = f"{draft.table.where(k, i)}: {spelt}the value is missing; {advice}"
    raise AdvisedError(message, **({"select": rest} if rest else guess))


def refuse_what_is_no_price(draft: Draft) -> None:
    rows, options = draft.table.rows, draft.options
    are_prices = options.prices or (options.stream_takes_prices and draft.table.locate)
    if not (are_prices and (rows <= 0).any()):
        return
    k, i = map(int, np.argwhere(rows < 0 if (rows < 0).any() else rows == 0)[0])
    if rows[k, i] < 0 or options.fill == 0:
        raise SampleError(f"{draft.table.where(k, i)}: {rows[k, i]:g} {NOT_A_PRICE}")
    cause = "leading zeros, as before a listing, are no prices" if k == 0 else "0 is no price"
    raise AdvisedError(
        f"{draft.table.where(k, i)}: {cause}; take them as gaps with {flag('missing', 0)} and "
        "--skip-missing",
        missing="0",
    )


def turn_prices_into_returns(draft: Draft) -> None:
    """A return next to a gap is a gap too, so that none spans a skipped row."""
    table = draft.table
    if not draft.options.prices:
        return
    if draft.options.stream_takes_prices:
        return draft.note(
            "left the prices as they are, since samples.prices turns them into returns"
        )
    prices = table.rows
    known = np.nan_to_num(prices, nan=1.0, posinf=np.inf) if draft.options.skip_missing else prices
    check_values(known, None, table.columns)
    if len(prices) < 2:
        raise SampleError("returns need at least two rows of prices")
    draft.table.keep(slice(1, None))
    table.rows = simple_returns(prices)


def skip_rows_with_gaps(draft: Draft) -> None:
    complete = np.isnan(draft.table.rows).sum(axis=1) == 0
    if draft.options.skip_missing and not complete.all():
        if not complete.any():
            raise SampleError("every row has a missing value")
        draft.note(f"skipped {(~complete).sum()} of {len(complete)} rows for missing values")
        draft.table.keep(complete)


def notice_prices(draft: Draft) -> None:
    if not draft.options.prices:
        draft.notes += price_notes(draft.table.rows, draft.options.spec)


def notice_repeated_dates(draft: Draft) -> None:
    dates = draft.table.dates
    if dates and len(dates) >= _FEWEST_ROWS and 3 * len(set(dates)) < 2 * len(dates):
        draft.note(
            "dates repeat; each row should be one sample, with a column per item, or see --long"
        )


def notice_uneven_times(draft: Draft) -> None:
    times, options = draft.table.times, draft.options
    if times is None or not draft.table.locate or options.layout or len(times) < _FEWEST_ROWS:
        return
    moments = np.unique(times[times != NO_TIME])
    draft.notes += step_notes(moments, None)
    count = irregular_gaps(moments) if options.is_for_demand else 0
    if count and draft.table.rows.sum(axis=1).all():
        draft.note(
            f"{count} periods have no row, and are taken as closed; if nothing was sold in them, "
            "set layout.every and layout.absent = 0"
        )


def irregular_gaps(moments: Indices) -> int:
    """The periods without a row, if they are more than a closed weekday and holidays explain."""
    step = int(np.diff(moments).min()) if len(moments) > 1 else 0
    if not 0.9 * DAY < step <= 7 * DAY:
        return 0
    ticks = np.rint((moments - moments[0]) / (DAY if step < 7 * DAY else step)).astype(int)
    missing = np.setdiff1d(np.arange(ticks[-1]), ticks)
    count = int(np.isin(missing % 7, ticks % 7).sum()) if step < 7 * DAY else len(missing)
    return len(missing) if count > 0.08 * ticks[-1] else 0


def _stands_apart(value: float, others: Vector) -> bool:
    if len(others) < 2:
        return False
    low, high = np.quantile(others, [0.001, 0.999], method="nearest")
    is_only_negative = value < 0 <= others.min()
    is_far = max(low - value, value - high) > (1 if value < 0 else 5) * (high - low) > 0
    return bool(is_only_negative or is_far)


def _advice_on_short_columns(draft: Draft, gaps: Mask) -> tuple[str | None, list[str]]:
    """If skipping rows would lose most of them, it is better to leave some columns out."""
    names, shares = draft.table.columns, gaps.mean(axis=0)
    if len(gaps) < _FEWEST_ROWS or 2 * gaps.any(axis=1).sum() <= len(gaps) or not names:
        return None, []
    short = shares > 0.1
    if not short.any() or short.all() or draft.options.is_for_demand:
        return None, []
    left_out, rest = list(compress(names, short)), list(compress(names, ~short))
    option = flag("columns", join_names(rest)) if len(rest) <= 50 else "--columns"
    return (
        f"some columns start late, end early or have many gaps: {', '.join(left_out):.300}; "
        f"leave them out with {option}"
    ), rest


def _direction(times: Indices) -> int:
    """1 if they never fall, -1 if they never rise, and otherwise 0."""
    steps = np.diff(times[times != NO_TIME])
    return 1 if (steps >= 0).all() else -1 if (steps <= 0).all() else 0
