"""Where a file without times lies against the rows of a log, by their values alone."""

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.errors import SampleError

_SURE = np.log(1000)
"""Agreement must be this unlikely to be chance, as a logarithm."""
_CLEARLY_BETTER, _PENALTY = np.log(20), 2.0
_MOST_PAIRS, _CANDIDATES = 200_000, 20


def offset_of(new: Matrix, old: Matrix, is_whole: bool) -> int | None:
    """The old row that the first new one is; None if they do not overlap.

    A row counts as evidence by how rare it is: most days of a slow item are 0, and say nothing.
    ``is_whole`` tells whether the old rows begin where the log does.
    """
    if is_whole and len(new) >= max(len(old), 2) and np.array_equal(old, new[: len(old)]):
        return 0
    both = np.ascontiguousarray(np.vstack([old, new]) + 0.0)
    _, kinds = np.unique(
        both.view(f"V{both.itemsize * both.shape[1]}").ravel(), return_inverse=True
    )
    was, now = kinds[: len(old)], kinds[len(old) :]
    counts = np.bincount(was, minlength=kinds.max() + 1)
    rarity = np.log(len(old) / np.maximum(counts, 1))
    scores = {d: _score(was, now, rarity, d) for d in _candidates(was, now, counts, rarity)}
    best, *others = sorted(scores, key=scores.__getitem__, reverse=True) or [0]
    if scores.get(best, 0.0) < _SURE:
        return None
    if others and scores[others[0]] > max(_SURE, scores[best] - _CLEARLY_BETTER):
        raise SampleError("these rows fit the stored ones in several places; give them times")
    if best < 0:
        raise SampleError(f"the first {-best} rows come before the stored ones; leave them out")
    return best


def _candidates(was: Indices, now: Indices, counts: Indices, rarity: Vector) -> list[int]:
    """The offsets on which the rarest rows agree."""
    by_kind, firsts = np.argsort(was, kind="stable"), np.cumsum(counts) - counts
    rows = np.argsort(counts[now], kind="stable")
    rows = rows[np.cumsum(counts[now[rows]]) <= max(_MOST_PAIRS, len(was))]
    sizes = counts[now[rows]]
    rows, nth = rows.repeat(sizes), np.arange(sizes.sum())
    nth -= (np.cumsum(sizes) - sizes).repeat(sizes)
    offsets, which = np.unique(by_kind[firsts[now[rows]] + nth] - rows, return_inverse=True)
    votes = np.bincount(which, rarity[now[rows]], len(offsets))
    return offsets[np.argsort(-votes, kind="stable")[:_CANDIDATES]].tolist()


def _score(was: Indices, now: Indices, rarity: Vector, offset: int) -> float:
    start, stop = max(offset, 0), min(len(was), offset + len(now))
    old, new = was[start:stop], now[start - offset : stop - offset]
    agreeing, changed = rarity[old[old == new]], int((old != new).sum())
    if changed > max(1, np.count_nonzero(agreeing > np.log(2)) / 4):
        return 0.0
    # A file that goes on from the log's end has few places to be; one inside it has many.
    places = 1 if offset + len(now) >= len(was) else len(was)
    return float(agreeing.sum() - _PENALTY * changed - np.log(places))
