"""Noticing values that are wild against the stream so far. Nothing is ever dropped for it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Flags, Indices, Matrix, State, Vector
from onda_core.intake.values import column_label
from onda_core.kernel import kernel

MEMORY = 256
_FEWEST, _FIRST_REVIEW = 6, 20
_REACH = 30
"""In units of the deviation that one value in ten exceeds. Real crashes stay well inside it."""
_PEAKS = 3
"""In a column that is never negative, this many times its usual peak is wild too."""
_ANNOUNCED = 10
"""A cell that its features announced, as on a promotion, has this many times the reach."""
_MANY_SPIKES, _ALIKE, _NEAR = 5, 10, 5000
"""A spike is common if so many, at least a tenth its size, came within so many samples of it."""
_MOST_RUNS, _MOST_NOTES = 1000, 3


class Run(NamedTuple):
    """Wild rows that came together, and the first wild value among them."""

    first: int
    last: int
    newest_sample: int
    column: int
    value: float
    usual: float


class WildWatch:
    """What is usual is reviewed at fixed counts, so it does not depend on the batching."""

    def __init__(self, dimension: int) -> None:
        self.runs: list[Run] = []
        self._unexplained: list[Run] | None = []
        self._early_announced = np.zeros((0, dimension), bool)
        self._seen, self._review_at = 0, _FIRST_REVIEW
        self._recent = [np.zeros((0, dimension))]
        self._early_numbers = np.zeros(0, np.int64)
        self._centre, self._size = np.zeros((2, dimension))
        self._reach = np.full(dimension, np.inf)

    def add(self, rows: Matrix, numbers: Indices | range, announced: Flags | None = None) -> None:
        """Judge rows at these positions in the log. ``announced`` cells may lie further out."""
        start = 0
        while start < len(rows):
            own = slice(start, start + self._review_at - self._seen)
            self._add_before_review(
                rows[own], numbers[own], None if announced is None else announced[own]
            )
            start = own.stop

    @property
    def unexplained(self) -> list[Run]:
        """The runs that deserve a note."""
        if self._unexplained is None:
            self._unexplained = _without_common_spikes(self.runs)
        return self._unexplained

    def notes(self, columns: Sequence[str] | None, window: int | None = None) -> list[str]:
        runs = self.unexplained
        if runs and window:
            runs = [run for run in runs if run.newest_sample >= self._seen - window]
        notes = [describe(run, columns) for run in runs[-_MOST_NOTES:]]
        if len(runs) > _MOST_NOTES:
            rows = ", ".join(str(run.first + 1) for run in runs[:-_MOST_NOTES][-10:])
            notes.append(
                f"there are {len(runs) - _MOST_NOTES} earlier wild values, as in the rows {rows}"
            )
        return notes

    def _add_before_review(
        self, rows: Matrix, numbers: Indices | range, announced: Flags | None
    ) -> None:
        early = self._seen < _FIRST_REVIEW
        if not early:
            self._check(rows, numbers, self._seen, announced)
        self._seen += len(rows)
        if (wanted := MEMORY - (self._review_at - self._seen)) > 0:
            self._recent.append(rows[-wanted:].copy())
        if early or self._seen == self._review_at:
            recent = np.vstack(self._recent)[-MEMORY:]
            self._recent = [recent]
            if self._seen >= _FEWEST:
                self._centre, self._reach, self._size = _usual(recent)
        if early:  # the first rows can only be judged against each other
            self.runs, self._early_numbers = [], np.append(self._early_numbers, numbers)
            self._unexplained, known = (
                None,
                np.zeros(rows.shape, bool) if announced is None else announced,
            )
            self._early_announced = np.vstack([self._early_announced, known])
            self._check(recent, self._early_numbers, 0, self._early_announced)
        if self._seen == self._review_at:
            self._review_at += self._review_at // 4

    def _check(
        self, rows: Matrix, numbers: Indices | range, position: int, announced: Flags | None
    ) -> None:
        if _are_usual(np.ascontiguousarray(rows), self._centre, self._reach):
            return
        wild, self._unexplained = _beyond(rows, self._centre, self._reach, announced), None
        found = np.flatnonzero(wild.any(axis=1))
        for k, column in zip(found.tolist(), wild[found].argmax(axis=1).tolist(), strict=True):
            row, last = int(numbers[k]), self.runs[-1] if self.runs else None
            # In a long run, as of percents among fractions, a few rows look usual by chance.
            if last and 0 < row - last.last <= (3 if last.last > last.first + 1 else 1):
                self.runs[-1] = last._replace(last=row, newest_sample=position + k)
            else:
                value, usual = float(rows[k, column]), float(self._size[column])
                self.runs.append(Run(row, row, position + k, column, value, usual))
        del self.runs[:-_MOST_RUNS]

    def state(self) -> State:
        return {
            "runs": np.array(self.runs).reshape(-1, len(Run._fields)),
            "counts": np.array([self._seen, self._review_at]),
            "recent": np.vstack(self._recent),
            "early_numbers": self._early_numbers,
            "early_announced": self._early_announced,
            "usual": np.array([self._centre, self._reach, self._size]),
        }

    def load(self, state: State) -> None:
        self.runs = [
            Run(int(a), int(b), int(c), int(d), *rest)
            for a, b, c, d, *rest in state["runs"].tolist()
        ]
        self._unexplained, self._early_announced = (
            None,
            state.get("early_announced", self._early_announced),
        )
        self._seen, self._review_at = state["counts"].tolist()
        self._recent, self._early_numbers = [state["recent"]], state["early_numbers"]
        self._centre, self._reach, *size = state["usual"]  # an older snapshot has no size
        self._size = size[0] if size else np.abs(self._centre) + self._reach / _REACH


def wild_cells(rows: Matrix, announced: Flags | None = None) -> Flags:
    """Return the cells that are wild against what is usual among these rows themselves."""
    if len(rows) < _FEWEST:
        return np.zeros(rows.shape, bool)
    centre, reach, _ = _usual(rows)
    wild = _beyond(rows, centre, reach, announced)
    for column in np.flatnonzero(wild.sum(axis=0) >= _MANY_SPIKES):
        places = np.flatnonzero(wild[:, column])
        starts = places[np.diff(places, prepend=-2) > 1]
        for place in places:
            wild[place, column] = not _is_common(rows[place, column], rows[starts, column])
    return wild


def _beyond(rows: Matrix, centre: Vector, reach: Vector, announced: Flags | None) -> Flags:
    return np.abs(rows - centre) > (
        reach if announced is None else np.where(announced, _ANNOUNCED * reach, reach)
    )


def _is_common(value: float, spikes: Vector) -> bool:
    """Tell whether many of a column's spikes are of about this value's size, or larger."""
    return bool(np.count_nonzero(spikes * np.sign(value) >= abs(value) / _ALIKE) >= _MANY_SPIKES)


def _without_common_spikes(runs: list[Run]) -> list[Run]:
    """Return the runs, less those of a kind that their column often has, as prices of power do."""
    _, _, ends, columns, values, _ = np.reshape(runs, (-1, len(Run._fields))).T
    return [
        run
        for run in runs
        if not _is_common(
            run.value, values[(columns == run.column) & (np.abs(ends - run.newest_sample) < _NEAR)]
        )
    ]


def describe(run: Run, columns: Sequence[str] | None) -> str:
    """Word the note on a run of wild rows. In a single row, it offers to correct the cell."""
    rows = str(run.first + 1) if run.last == run.first else f"{run.first + 1}-{run.last + 1}"
    column, usual = column_label(run.column, columns), float(f"{run.usual:.2g}")
    remedy = "withdraw them"
    if run.last == run.first:
        cell = f'{{"row": {rows}, "column": {run.column}, "value": ...}}'
        remedy = f"correct the cell with PATCH /samples {cell}, or withdraw the whole row"
    return (
        f"{'row' if run.last == run.first else 'rows'} {rows} of the stream: {run.value:g} in "
        f"{column} is wild, where sizes up to {usual:g} are usual; if that is a mistake, "
        f"{remedy} with `onda retract --rows {rows}` or DELETE /samples?rows={rows}"
    )


@kernel
def _are_usual(rows: Matrix, centre: Vector, reach: Vector) -> bool:
    wild = False
    for k in range(len(rows)):
        for i in range(len(centre)):
            wild |= abs(rows[k, i] - centre[i]) > reach[i]
    return not wild


def _usual(rows: Matrix) -> tuple[Vector, Vector, Vector]:
    """Each column's centre, how far from it a value is wild, and its usual size."""
    n, columns = len(rows), np.arange(rows.shape[1])
    ordered = np.sort(rows, axis=0)
    centre = (ordered[(n - 1) // 2] + ordered[n // 2]) / 2
    deviations = np.sort(np.abs(rows - centre), axis=0)
    unit = np.maximum(deviations[min(n - 2, int(0.9 * n))], np.abs(centre) / 10)
    # A column that is mostly 0 goes by its other values, or by the other columns.
    others = np.count_nonzero(deviations, axis=0)
    typical = np.where(others > 2, deviations[n - 1 - others // 2, columns], 0.0)
    unit = np.maximum(unit, typical)
    unit = np.where(unit > 0, unit, unit.max() or np.inf)
    # Quantities have no crashes, and a tenfold typo is well inside the reach that returns need.
    peak = ordered[n - 1 - n // 64]
    quantity = np.maximum(_PEAKS * peak - centre, _REACH / 4 * unit)
    is_quantity = (ordered[0] >= 0) & (peak >= 1)
    reach = np.where(is_quantity, np.minimum(quantity, _REACH * unit), _REACH * unit)
    return centre, reach * (1 + (20 / n) ** 2), np.abs(centre) + unit
