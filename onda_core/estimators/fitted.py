"""A stream that an estimator has been fitted on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from onda_core.arrays import Indices, Matrix
from onda_core.certificate import Certificate
from onda_core.errors import SolverError, SpecError
from onda_core.intake.batch import Batch, join
from onda_core.intake.labels import take_apart
from onda_core.intake.timeline import in_time_order
from onda_core.intake.times import to_times
from onda_core.loop import Loop


class Fitted:
    """It keeps its samples, because a loop's solvers cannot be pickled."""

    def __init__(self, spec: dict[str, Any]) -> None:
        self._spec, self._batches = spec, list[Batch]()
        self._loop: Loop | None = Loop.from_spec(spec)
        self._progress: dict[str, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loop": None, "_progress": self._current_progress()}

    @property
    def loop(self) -> Loop:
        self._loop = self._loop or self.copy()
        return self._loop

    def copy(self) -> Loop:
        loop, progress = Loop.from_spec(self._spec), self._current_progress()
        if self._batches and progress:
            loop.take(join(self._batches))
            loop.resume(progress)
        return loop

    def forget_position(self) -> None:
        self._loop = self.copy()

    def add(self, rows: Matrix, labelled: Any, means: Matrix | None = None) -> None:
        """``labelled`` is where the rows came from, which may have their dates."""
        batch = Batch(
            np.array(rows, float, order="C"),
            times_of(labelled),
            None if means is None else np.stack([means, np.ones(means.shape)], axis=1),
        )
        self.loop.check(batch)
        batch, _ = in_time_order(batch, True, True)
        self.loop.take(batch)
        self._batches.append(batch)

    def _current_progress(self) -> dict[str, Any] | None:
        return self._loop.progress() if self._loop else self._progress


def times_of(frame: Any) -> Indices | None:
    times = take_apart(frame, 1, None).times if hasattr(frame, "iloc") else None
    return None if times is None else to_times(times, len(frame))


def decided(loop: Loop) -> Certificate:
    result = loop.solve()
    if result.status == "failed" or result.decision is None:
        raise SolverError(result.message)
    return result


def common_tables(estimator: Any, width: int, names: Any, tables: dict[str, Any]) -> dict[str, Any]:
    """The spec of an estimator with these ``tables``. Its own ``spec`` adds keys, or overrides."""
    spec: dict[str, Any] = tables | {
        "dimension": width,
        "columns": None if names is None else list(map(str, names)),
        "window": estimator.window,
        "radius": {} if estimator.radius is None else {"kind": "fixed", "value": estimator.radius},
        "confidence": {"level": estimator.confidence},
    }
    for key, table in (estimator.spec or {}).items():
        if key == "samples":
            raise SpecError("spec: an estimator takes its rows as they are, so it has no [samples]")
        own = spec.get(key)
        is_same_kind = (
            isinstance(own, dict)
            and isinstance(table, Mapping)
            and table.get("kind") in (None, own.get("kind"))
        )
        spec[key] = {**spec[key], **table} if is_same_kind else table
    return spec
