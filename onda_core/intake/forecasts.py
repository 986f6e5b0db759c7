"""A user's own forecasts, as they come beside the samples."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from onda_core.arrays import Cube, Indices, Matrix
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch
from onda_core.intake.reception import read_samples
from onda_core.intake.times import NO_TIME, iso
from onda_core.intake.values import check_values

NOT_GIVEN = 'forecasts are taken only under forecast.kind = "given"'
_NO_FORECAST = (
    'has no forecast, which forecast.kind = "given" needs: send "forecasts" beside the samples '
    "(--forecasts FILE), or set one before each sample with PUT /forecast or expect()"
)


def forecast_kind(spec: Mapping[str, Any]) -> str:
    """Of a spec as JSON, which may leave the key out."""
    return spec.get("forecast", {}).get("kind", "none")


def read_forecasts(
    means: Any, scales: Any, count: int, width: int | None, names: Sequence[str] | None,
    times: Indices | None = None,
) -> Cube:  # fmt: skip
    """``count`` forecasts, checked, in the order of ``names``, and of ``times`` if they have any.

    One scale may serve for all.
    """
    if width == 1 and count > 1 and np.ndim(means) == 1 and not hasattr(means, "iloc"):
        means = np.reshape(means, (-1, 1))
    mean = _numbers("mean", means, width, names, times)
    if len(mean) != count:
        raise SampleError(f"there are {len(mean)} forecasts for {count} samples")
    scales = 1.0 if scales is None else scales
    scale = _numbers(
        "scale",
        [scales] * mean.shape[1] if np.isscalar(scales) else scales,
        mean.shape[1],
        names,
        times,
    )
    if len(scale) not in (1, count) or scale.min() < 1e-100:
        raise SampleError("the forecast's scale must be above 0, with one row or a row per sample")
    return np.stack(np.broadcast_arrays(mean, scale), axis=1)


def split_forecasts(forecasts: Any) -> tuple[Any, Any]:
    """Rows of means; or a table of ``mean`` and ``scale``; or such a table for each sample."""
    if (
        isinstance(forecasts, dict)
        and "mean" in forecasts
        and set(forecasts) <= {"mean", "scale", "time"}
    ):
        return forecasts["mean"], forecasts.get("scale")
    if isinstance(forecasts, list) and forecasts and all(isinstance(f, dict) for f in forecasts):
        means, scales = map(list, zip(*map(split_forecasts, forecasts), strict=True))
        for k, (mean, scale) in enumerate(zip(means, scales, strict=True)):
            if (scale is None or np.isscalar(scale)) and isinstance(mean, list | dict):
                scales[k] = [1.0 if scale is None else scale] * len(mean)
        return means, scales
    return forecasts, None


def with_forecasts(batch: Batch, expected: Matrix | None, exempt: bool) -> Batch:
    """Each row with its forecast. The first may take the ``expected`` one, or be ``exempt``."""
    if batch.forecasts is not None or not batch.size:
        return batch
    if batch.size > 1 or (expected is None and not exempt):
        raise SampleError(f"row {1 + (exempt or expected is not None)} {_NO_FORECAST}")
    return batch if expected is None else batch._replace(forecasts=expected[None])


def places_by_time(wanted: Indices, known: Indices) -> Indices:
    places = {time: k for k, time in enumerate(known.tolist())}
    if missing := [time for time in wanted.tolist() if time not in places]:
        raise SampleError(f"there is none for {iso(missing[0])}")
    return np.array([places[time] for time in wanted.tolist()])


def _numbers(
    part: str, values: Any, width: int | None, names: Sequence[str] | None, times: Indices | None
) -> Matrix:
    try:
        given, _ = read_samples(
            [values] if np.isscalar(values) else values, None, width, names, bool(names)
        )
        if times is not None and given.times is not None and NO_TIME not in times:
            given = given.select(places_by_time(times, given.times))
        check_values(given.rows, None, names)
    except SampleError as error:
        raise SampleError(f"the forecast's {part}: {error}") from None
    return given.rows
