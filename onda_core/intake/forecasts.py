"""A user's own forecasts, as they come beside the samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from onda_core.arrays import Indices, Matrix
from onda_core.errors import SampleError
from onda_core.intake.parse import read_by_time
from onda_core.intake.values import check_values

MOST_AHEAD = 1000
NOT_GIVEN = 'forecasts are taken only under forecast.kind = "given"'


def read_forecasts(
    given: Any, count: int, width: int | None, names: Sequence[str] | None, times: Indices | None
) -> dict[str, Matrix]:
    """A ``mean`` and a ``scale`` for ``count`` samples. One scale may serve for all."""
    means, scales = _split(given)
    if width == 1 and count > 1 and np.ndim(means) == 1 and not hasattr(means, "iloc"):
        means = np.reshape(means, (-1, 1))
    mean = _numbers("mean", means, width, names, times)
    if len(mean) != count:
        raise SampleError(f"there are {len(mean)} forecasts for {count} samples")
    scales, width = 1.0 if scales is None else scales, mean.shape[1]
    scales = [scales] * width if np.isscalar(scales) else scales
    scale = _numbers("scale", scales, width, names, times)
    if len(scale) not in (1, count) or scale.min() < 1e-100:
        raise SampleError("the forecast's scale must be above 0, with one row or a row per sample")
    return {"mean": mean, "scale": np.broadcast_to(scale, mean.shape).copy()}


def read_next_forecast(
    mean: Any, scale: Any, width: int | None, names: Sequence[str] | None
) -> Matrix:
    """Return a row of means and a row of scales, for each of the coming samples in turn."""
    is_series = width == 1 and not hasattr(mean, "keys") and np.ndim(mean) == 1
    if is_series:  # of one column
        mean = np.reshape(np.array(mean, object), (-1, 1)).tolist()
    if is_series and np.ndim(scale) == 1 and not hasattr(scale, "keys"):
        scale = np.reshape(np.array(scale, object), (-1, 1)).tolist()
    count = len(_numbers("mean", mean, width, names, None))
    if count > MOST_AHEAD:
        raise SampleError(f"a forecast may be for {MOST_AHEAD:,} coming samples, not for {count:,}")
    forecast = read_forecasts({"mean": mean, "scale": scale}, count, width, names, None)
    return np.stack([forecast["mean"], forecast["scale"]], axis=1).reshape(2 * count, -1)


def _split(forecasts: Any) -> tuple[Any, Any]:
    """Rows of means; or a table of ``mean`` and ``scale``; or such a table for each sample."""
    if isinstance(forecasts, dict) and {"mean"} <= set(forecasts) <= {"mean", "scale", "time"}:
        return forecasts["mean"], forecasts.get("scale")
    if isinstance(forecasts, list) and any(entry is None for entry in forecasts):
        raise SampleError(f"row {[f is None for f in forecasts].index(True) + 1} has no forecast")
    if isinstance(forecasts, list) and forecasts and all(isinstance(f, dict) for f in forecasts):
        means, scales = map(list, zip(*map(_split, forecasts), strict=True))
        for k, (mean, scale) in enumerate(zip(means, scales, strict=True)):
            if (scale is None or np.isscalar(scale)) and isinstance(mean, list | dict):
                scales[k] = [1.0 if scale is None else scale] * len(mean)
        return means, scales
    return forecasts, None


def _numbers(
    part: str, values: Any, width: int | None, names: Sequence[str] | None, times: Indices | None
) -> Matrix:
    try:
        rows = read_by_time([values] if np.isscalar(values) else values, width, names, times)
        check_values(rows, None, names)
    except SampleError as error:
        raise SampleError(f"the forecast's {part}: {error}") from None
    return rows
