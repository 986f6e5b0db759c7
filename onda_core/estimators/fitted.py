"""What the estimators share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from onda_core.arrays import Matrix
from onda_core.certificate import Certificate
from onda_core.errors import SolverError, SpecError
from onda_core.intake.batch import Batch
from onda_core.intake.fields import with_user_fields
from onda_core.intake.labels import take_apart
from onda_core.loop import Loop


def batch_of(rows: Matrix, *sources: Any, **fields: Any) -> Batch:
    """Return the rows as a batch, dated by the first of their ``sources`` that has dates."""
    frames = (own for own in sources if hasattr(own, "iloc") or hasattr(own, "columns"))
    found = (take_apart(frame, 1, None).times for frame in frames)
    times = next((times for times in found if times is not None), None)
    batch = Batch(np.array(rows, float, order="C"))
    return with_user_fields(batch, {"times": times} | fields, None)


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
