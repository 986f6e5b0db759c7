"""Whether a table holds prices, returns or demand, from how its numbers move."""

import math
from typing import Literal

import numpy as np

from onda_core.arrays import Matrix, Vector

Content = Literal["prices", "returns", "demand"]
DEMAND = {
    "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
    "forecast": {"kind": "seasonal"},
}
"""The tables that a spec for demand starts from. The costs are a guess, for the user to change."""
_MOST_COLUMNS = 25
_LONGEST_SEASON = 170
"""The longest lag that is looked at, which takes in a week of hours."""


def content_of(rows: Matrix, is_market: bool) -> Content:
    """Tell what the table holds. ``rows`` has NaN for the gaps.

    Returns fall about as often as they rise, and prices wander, whereas demand comes back. If the
    table ``is_market`` data by its layout, it cannot be demand. The thresholds are rules of thumb.
    """
    stride = math.ceil(rows.shape[1] / _MOST_COLUMNS)
    rows = rows[-2000:, ::stride]
    values = rows[~np.isnan(rows)]
    are_counts = (values == values.round()).all()
    if (values < 0).sum() > 0.2 * np.count_nonzero(values) or (is_market and (values < 0).any()):
        return "returns"
    if is_market:
        return "prices" if np.median(values) > 0.5 else "returns"
    with np.errstate(all="ignore"):
        moves = np.diff(np.log(rows), axis=0)
    moves[~np.isfinite(moves)] = np.nan
    if (values < 0).any() or np.isnan(moves).all():
        return "demand"
    if np.nanmedian(np.abs(moves)) > (0.03 if are_counts else 0.1):
        return "demand"
    if len(rows) < 30:
        autocorrelation = np.nansum(moves[1:] * moves[:-1]) / (np.nansum(moves**2) or 1.0)
        return "demand" if are_counts or (len(rows) >= 12 and autocorrelation < -0.4) else "prices"
    walks = [_is_a_random_walk(column[~np.isnan(column)]) for column in moves.T]
    return "prices" if 2 * sum(walks) >= len(walks) else "demand"


def _is_a_random_walk(moves: Vector) -> bool:
    """Tell whether moves are neither undone within ten steps, nor repeated each season."""
    n = len(moves)
    if n < 20 or (moves == 0).mean() > 0.3:
        return False
    moves = np.clip(moves, *np.quantile(moves, [0.01, 0.99]))  # a split or a crash says nothing
    moves = moves - moves.mean()
    lags = range(1, min(n // 3, _LONGEST_SEASON) + 1)
    correlations = np.array([moves[lag:] @ moves[:-lag] for lag in lags]) / (moves @ moves or 1.0)
    span = min(10, len(correlations))
    variance_ratio = 1 + 2 * (1 - np.arange(1, span) / span) @ correlations[: span - 1]
    is_undone = (
        variance_ratio < (0.45 if n >= 100 else 0.25) or correlations[0] < -0.25 - 1 / n**0.5
    )
    return not (is_undone or np.abs(correlations).max() > 0.2 + 3 / n**0.5)
