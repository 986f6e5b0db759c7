"""The layout that suits a file, and the questions that its data cannot settle."""

import re
from typing import Any, NamedTuple

import numpy as np

from app.tables.cells import is_number
from app.tables.guess import Roles
from app.tables.options import ReadOptions
from app.tables.read import read_cells
from app.tables.values import irregular_gaps
from onda_core.arrays import Indices
from onda_core.intake.times import DAY, NO_TIME, iso
from onda_core.intake.zone import Zone, zone_names
from onda_core.layout.cells import Cells
from onda_core.layout.periods import HOUR, change_of_step, spelt, usual_step
from onda_core.layout.table import Layout
from onda_core.layout.times import Times
from onda_core.names import fold

_LARGE_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_CIRCUMSTANCE = re.compile(
    r"(is|has) .*|.*\b(temp|temperature|rain|rainfall|precipitation|wind|clouds|sunshine|humidity"
    r"|holiday|schoolholiday|weekend|promo|promotion|discount|price)\b.*"
)
_MEASURED = re.compile(r"temp(erature)?|humidity|price")
_SALES = re.compile(r"demand|sales|sold|units sold|quantity|qty")


class Proposed(NamedTuple):
    keys: dict[str, Any]
    questions: list[str]
    circumstances: list[str]
    """Columns that describe the period, such as its weather. They are among ``ignore``."""
    header: list[str]


def propose_layout(data: bytes, given: ReadOptions) -> Proposed | None:
    """None for a file that needs none, or has no header to go by."""
    _, cells = read_cells(data, given._replace(may_be_long=True), Layout())
    if cells is None or given.header is False:
        return None
    if not given.header and all(map(is_number, cells.header)):
        return None
    roles = Roles(cells)
    keys, questions = roles.keys, list[str]()
    if len(roles.readings) > 1:
        questions.append(
            "does the day come before the month? That was assumed; if not, swap %d and %m in "
            "layout.time_format"
        )
    if roles.readings and (known := roles.readings[0].clock != NO_TIME).any():
        times = roles.readings[0].take(np.flatnonzero(known))
        keys |= _periods(roles, cells, times.instants, questions)
        if zone := _zone_of(times):
            keys["zone"] = zone
            questions.append(
                f"is the clock that of {zone}? It fits the offsets; if not, change layout.zone"
            )
        elif times.offsets is None and not roles.item and (hour := _repeated_hour(times.clock)):
            questions.append(
                f"{hour} comes twice, as when the clocks go back; if they did, set layout.zone"
            )
    circumstances = [] if roles.item else _circumstances(cells, roles)
    if circumstances:
        keys["ignore"] = keys.get("ignore", []) + circumstances
    return Proposed(keys, questions, circumstances, cells.header)


def _periods(roles: Roles, cells: Cells, instants: Indices, questions: list[str]) -> dict[str, Any]:
    moments = np.unique(instants)
    days = np.unique(instants // DAY * DAY)
    if roles.are_transactions:
        step = max(usual_step(days)[0], DAY) if len(days) == len(moments) else DAY
        is_closed = step == DAY and np.ptp(days) // DAY >= len(days) and not irregular_gaps(days)
        if is_closed and len(days) == len(moments):
            return {"absent": 0}
        if is_closed:
            questions.append(
                "are days without a line closed? They were taken as days on which nothing was sold"
            )
        return {"every": spelt(step), "absent": 0}
    if change := change_of_step(moments):
        combine = "mean" if _keeps_its_level(roles, cells, change) else "sum"
        return {"every": spelt(max(change[1:])), "combine": combine}
    if not roles.across and (count := irregular_gaps(moments)):
        questions.append(
            f"were the {count} periods without a line closed, or was nothing sold? Nothing sold "
            "was assumed; if they were closed, delete layout.every"
        )
        return {"every": spelt(int(np.diff(moments).min() + HOUR) // DAY * DAY), "absent": 0}
    return {}


def _keeps_its_level(roles: Roles, cells: Cells, change: tuple[int, int, int]) -> bool:
    """A rate stays the same when the step changes, and an amount follows the step."""
    when, first, last = change
    columns = [i for i in roles.taken if i not in roles.item]
    values = np.abs(cells.numbers(columns if roles.value is None else [roles.value]))
    is_later = roles.readings[0].instants >= when
    with np.errstate(all="ignore"):
        ratio = np.nanmean(values[is_later]) / np.nanmean(values[~is_later])
        return not abs(np.log(ratio * first / last)) < abs(np.log(ratio))


def _zone_of(times: Times) -> str | None:
    """One that fits, if the offsets change."""
    if not times.shows_local or times.offsets is None:
        return None
    instants, offsets = times.instants, times.offsets
    changes = np.flatnonzero(np.diff(offsets))[:20]
    telling = np.concatenate([[0, -1], changes, changes + 1])
    for name in (*_LARGE_ZONES, *sorted(zone_names())) if len(changes) else ():
        if (Zone(name).offsets(instants[telling]) == offsets[telling]).all():
            return name
    return None


def _repeated_hour(clock: Indices) -> str | None:
    moments, counts = np.unique(clock, return_counts=True)
    twice = moments[counts == 2]
    is_at_night = len(twice) and (twice % DAY < 4 * HOUR).all() and usual_step(moments)[0] <= HOUR
    return iso(int(twice[0])).removesuffix("Z") if is_at_night else None


def _circumstances(cells: Cells, roles: Roles) -> list[str]:
    """Beside a column that is called sales, all others are. Otherwise a name such as "wind" is not
    enough: it must also be a flag, or be measured where the items are counted."""
    columns = roles.taken
    words = {i: fold(cells.header[i]).replace("_", " ") for i in columns}
    if sales := [i for i in columns if _SALES.fullmatch(words[i])]:
        return [cells.header[i] for i in columns if i not in sales]
    suspects = [i for i in columns if _CIRCUMSTANCE.fullmatch(words[i])]
    values = dict(zip(columns, cells.numbers(columns).T, strict=True)) if suspects else {}

    def is_counted(i: int) -> bool:
        known = values[i][~np.isnan(values[i])]
        are_whole = (known == known.round()).all()
        return bool(are_whole and known.min(initial=0) >= 0 and known.max(initial=0) > 1)

    found = [i for i in suspects if not is_counted(i) or _MEASURED.fullmatch(words[i])]
    return [cells.header[i] for i in found] if len(found) < len(columns) else []
