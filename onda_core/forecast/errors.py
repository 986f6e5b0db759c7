"""The latest errors of a learnt forecast, less those that say nothing of the coming ones.

Past errors z stand for the next one only if they were made in like circumstances. Three kinds were
not, and other errors take their place:

- a *quiet* one, as when nothing was expected at night and nothing came;
- those of an item that used to be mostly 0 or constant, once it sells steadily;
- spells of large errors from before a long season had been seen, once it has.

The first is replaced as it comes. The others change the past, which is called a *renewal*.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, binary_opening

from onda_core.arrays import Cube, Indices, State, with_room
from onda_core.forecast.base import Forecaster, normal_scores
from onda_core.kernel import inline, kernel

_ITEM = np.dtype(
    [
        ("scale", float),  # a fading mean of its scales
        ("last_value", float),
        ("repeats", np.int64),  # of that value
        ("dull", float),  # the share of its kept samples that were 0, or only repeats
        ("run", np.int64),  # its latest samples in a row that were not
        ("stale_until", np.int64),  # the errors before this one are to be replaced
    ]
)
Forecasts = Annotated[NDArray[np.float64], "f8", 4]
"""By path and horizon: the items' means, and their scales."""
_Items = Annotated[NDArray[Any], _ITEM, 1]

_LAG, _EARLY_LAG = 61, 13
"""A stand-in is the item's error so many samples before. As primes, they fit no season."""
_QUIET = 0.15
"""A scale below this share of the item's usual one is next to nothing."""
_REPEATS = 3
_OFTEN, _FEWEST_SALES, _EVIDENCE = 0.3, 4, 9.0
"""An item has *woken* if that share of its samples were 0 or repeats, and it now has a run of so
many others that the run's chance is below e⁻⁹."""
FAR = 4.0
"""An error of more scales than this is far out. It never stands in for another."""
_SCALE_MEMORY = 200
_MATERIAL = 0.05
"""A renewal waits until the items that have woken have this share of all scales."""
_SPELL, _SPELL_NOISE = 2.0, 5.0
"""In a spell, two rows or more have errors of so many times their median size. With few items, that
is 1 plus the second over the root of their number, which chance seldom reaches."""
_SPARE = 150
"""The empty rows in a saved ring, so that taking it up does not mean copying it at once."""
NORMAL_DEVIATION = 1.25
"""The standard deviation of normal errors whose mean size is 1."""


class ErrorMemory:
    """A ring of the latest ``capacity`` paths of errors, by path, horizon and item."""

    def __init__(
        self,
        items: int,
        horizons: int,
        capacity: int,
        model: Forecaster | None,
        keeps_origins: bool = False,
    ) -> None:
        """Only the errors of a ``model`` that is learnt are ever replaced."""
        self._capacity, self._replaces = capacity, model is not None and model.is_learnt
        self._first_season = model.first_season if model else 0
        self._items = np.zeros(items, _ITEM)
        self.ring: Cube = np.zeros((0, horizons, items))
        self.origins: Cube = np.zeros((0, 2, items if keeps_origins else 0))
        """The mean and the scale that were forecast for each path, on average."""
        self.seen = 0

    def __len__(self) -> int:
        return min(self.seen, self._capacity)

    def latest(self, count: int) -> Indices:
        """Return the places in the ring of so many of the latest paths, oldest first."""
        return np.arange(self.seen - min(count, len(self)), self.seen) % self._capacity

    def add(self, errors: Cube, forecasts: Forecasts) -> tuple[int, bool]:
        """Take paths up to the next renewal. Returns how many, and whether there was one.

        Stand-ins are written into ``errors``.
        """
        if self.seen < self._first_season:
            errors = errors[: self._first_season - self.seen]
        self.ring = with_room(self.ring, min(self.seen + len(errors), self._capacity))
        self.origins = with_room(self.origins, len(self.ring))
        taken, has_woken = _take(
            self.ring,
            self.origins,
            self._items,
            self.seen,
            self._capacity,
            self._replaces,
            errors,
            forecasts,
        )
        self.seen += taken
        if has_woken:
            self._replace_stale_items()
        has_spells = self.seen == self._first_season and self._replace_spells()
        return taken, has_woken or has_spells

    def _replace_stale_items(self) -> None:
        (_, horizons, width), places = self.ring.shape, self.latest(len(self))
        for item in np.flatnonzero(self._items["stale_until"]).tolist():
            count = max(0, len(self) - (self.seen - self._items["stale_until"][item]))
            scores = normal_scores(0, count, item + width * np.arange(horizons))
            self.ring[places[:count], :, item] = NORMAL_DEVIATION * scores
        self._items["stale_until"] = 0

    def _replace_spells(self) -> bool:
        places, horizons = self.latest(len(self)), self.ring.shape[1]
        sizes = np.abs(self.ring[places, 0]).clip(max=10).mean(axis=1)
        factor = max(_SPELL, 1 + _SPELL_NOISE / self.ring.shape[2] ** 0.5)
        in_spell = binary_opening(sizes > factor * np.median(sizes), [True, True])
        # A path that starts shortly before a spell runs into it.
        in_spell = binary_dilation(in_spell, np.arange(2 * horizons - 1) < horizons)
        if in_spell.all() or not in_spell.any():
            return False
        others = np.resize(places[~in_spell][::-1], in_spell.sum())
        for ring in (self.ring, self.origins):
            ring[places[in_spell]] = ring[others]
        return True

    def state(self) -> State:
        rows = min(self.seen + _SPARE, self._capacity)
        rings = {
            "ring": with_room(self.ring, rows)[:rows],
            "origins": with_room(self.origins, rows)[:rows],
        }
        return rings | {"items": self._items, "seen": np.array(self.seen)}

    def load(self, state: State) -> None:
        self.ring, self._items = state["ring"], state["items"].view(_ITEM)
        self.origins, self.seen = state["origins"], int(state["seen"])


@inline
def _at_its_size(item: Any, error: float, scale: float) -> float:
    """Return an error z. One that is far out only for a small scale is taken at the usual scale."""
    if abs(error) <= FAR or not 0 < 2 * scale < item.scale:
        return error
    return float(np.sign(error) * max(FAR, abs(error) * scale / item.scale))


@inline
def _is_quiet(item: Any, error: float, mean: float, scale: float) -> bool:
    """Tell whether an error is exactly 0, or nothing came where next to nothing was expected."""
    is_zero = abs(mean + scale * error) <= 1e-9 * abs(mean)
    return bool(not error or (is_zero and 0 < scale < _QUIET * item.scale))


@inline
def _is_dull(item: Any, value: float, rounding: float) -> bool:
    """Tell whether a value is 0, or the same as the last few."""
    item.repeats = item.repeats + 1 if abs(value - item.last_value) <= rounding else 0
    item.last_value = value
    return bool(abs(value) <= rounding or item.repeats >= _REPEATS)


@inline
def _watch(item: Any, is_dull: bool, seen: int, kept: int) -> None:
    """Count an item's dull samples, and mark its past as stale if it has woken."""
    item.dull += (is_dull - item.dull) / kept
    item.run = 0 if is_dull else item.run + 1
    is_long_run = item.run >= _FEWEST_SALES and item.dull > _OFTEN
    if is_long_run and -item.run * np.log1p(-item.dull) > _EVIDENCE:
        item.dull, item.stale_until = 0.0, seen - item.run


@kernel
def _take(
    ring: Cube,
    origins: Cube,
    items: _Items,
    seen: int,
    capacity: int,
    replaces: bool,
    errors: Cube,
    forecasts: Forecasts,
) -> tuple[int, bool]:
    """Put paths into the ring until items that matter have woken. Returns how many, and if so."""
    for k in range(len(errors)):
        lag = _LAG if min(seen, capacity) >= _LAG else _EARLY_LAG
        has_stand_ins, earlier = replaces and min(seen, capacity) >= lag, (seen - lag) % capacity
        of_stale = of_all = 0.0
        for i in range(len(items)):
            mean, scale = forecasts[k, 0, 0, i], forecasts[k, 0, 1, i]
            if replaces and scale and not _is_quiet(items[i], errors[k, 0, i], mean, scale):
                is_dull = _is_dull(items[i], mean + scale * errors[k, 0, i], 1e-9 * abs(mean))
                _watch(items[i], is_dull, seen + 1, min(seen + 1, capacity))
            items[i].scale += (scale - items[i].scale) / min(seen + 1, _SCALE_MEMORY)
            of_stale += scale if items[i].stale_until else 0.0
            of_all += scale
        for h in range(errors.shape[1]):
            for i in range(len(items)):
                error, mean, scale = errors[k, h, i], forecasts[k, h, 0, i], forecasts[k, h, 1, i]
                if has_stand_ins and _is_quiet(items[i], error, mean, scale):
                    error = min(max(ring[earlier, h, i], -FAR), FAR)
                elif replaces:  # without a scale, the error is a standard normal score
                    error = (
                        _at_its_size(items[i], error, scale) if scale else NORMAL_DEVIATION * error
                    )
                errors[k, h, i] = ring[seen % capacity, h, i] = error
        for part in range(2):
            for i in range(origins.shape[2]):
                origins[seen % capacity, part, i] = forecasts[k, :, part, i].mean()
        seen += 1
        if of_stale > _MATERIAL * of_all:
            return k + 1, True
    return len(errors), False
