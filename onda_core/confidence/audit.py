"""Checks each certificate against the samples that arrive after it."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Vector
from onda_core.certificate import Audit
from onda_core.kernel import inline, kernel

WARM_UP = 30
"""Samples that only teach the spread."""
_SETTLING = 300
_MEMORY = 500
_BLOCK = 100
"""After this many samples, the spread is held against what they alone show."""
_ALLOWANCE = 0.12
"""Excess cost, in standard deviations, that counts as no evidence."""
_ALLOWANCE_IN_ALARM = 0.35
_CLIP = 9.0
"""One sample adds at most this, so heavy tails alone do not raise the alarm."""
_THRESHOLD = 32.0
"""Set by simulation: low enough to catch shifts, with false alarms in under 5% of streams."""

# Format 1 stored these as a list, in this order.
_RELEASED = ("scored", "realised", "promised", "centre", "spread", "unit", "evidence", "alarm")
_BLOCK_FIELDS = ("block_size", "block_mean", "block_spread", "block_low", "block_high")
_FIELDS = (*_RELEASED, "taught", *_BLOCK_FIELDS)
_LEDGER = np.dtype([(name, float) for name in _FIELDS])
_Ledger = Annotated[NDArray[Any], _LEDGER, 1]


class Auditor:
    """A CUSUM test on realised minus promised cost, in standard deviations of the cost.

    The sum restarts at zero, so a long calm history hides nothing. It is capped, so the alarm
    clears about a hundred samples after the certificate holds again.
    """

    def __init__(self) -> None:
        self._ledger = np.zeros(1, _LEDGER)

    def score(self, costs: Vector, promised: float, binding: bool) -> None:
        """A promise that is not ``binding`` enters the averages, but gives no evidence."""
        _score(self._ledger, costs, promised, binding)

    def report(self) -> Audit:
        scored, realised, promised, *_, alarm = self._ledger.item()[: len(_RELEASED)]
        return Audit(int(scored), realised, promised, alarm > 0) if scored else Audit()

    def state(self) -> dict[str, float]:
        return dict(zip(_FIELDS, self._ledger.item(), strict=True))

    def load(self, state: Mapping[str, float] | Sequence[float], promised: float) -> None:
        if not isinstance(state, Mapping):  # format 1, which centred on the excess over a promise
            state = dict(zip(_RELEASED, state, strict=True))
            state |= {"taught": state["scored"], "centre": state["centre"] + promised}
        self._ledger[0] = tuple(state.get(name) or 0.0 for name in _FIELDS)


@inline
def _weigh(now: Any, excess: float, spread: float, binding: bool) -> None:
    # While evidence builds, a shift must not inflate the yardstick that measures it.
    if now.evidence == 0 or now.taught < _SETTLING:
        now.unit = spread
    step = min(excess / now.unit, _CLIP) - (_ALLOWANCE_IN_ALARM if now.alarm else _ALLOWANCE)
    evidence = now.evidence + (step if binding else min(step, 0.0))
    now.evidence = min(max(evidence, 0.0), 1.25 * _THRESHOLD)
    if evidence >= _THRESHOLD or evidence <= 0:
        now.alarm = evidence > 0


@inline
def _blend(spread: float, deviation: float, rate: float) -> float:
    """A standard deviation after one more value of weight ``rate``, without squaring either."""
    return math.sqrt(1 - rate) * math.hypot(spread, math.sqrt(rate) * deviation)


@inline
def _review(now: Any, cost: float) -> None:
    """A spread beyond the whole range of a block of costs is stale, and the block replaces it."""
    if not now.block_size:
        now.block_mean = now.block_low = now.block_high = cost
    now.block_size += 1
    now.block_spread = _blend(now.block_spread, cost - now.block_mean, 1 / now.block_size)
    now.block_mean += (cost - now.block_mean) / now.block_size
    now.block_low, now.block_high = min(now.block_low, cost), max(now.block_high, cost)
    if now.block_size == _BLOCK:
        if 0 < now.block_high - now.block_low < now.spread:
            now.centre, now.spread, now.taught = now.block_mean, now.block_spread, _BLOCK
        now.block_size = 0


@kernel
def _score(ledger: _Ledger, costs: Vector, promised: float, binding: bool) -> None:
    now = ledger[0]
    for cost in costs:
        if not abs(cost - promised) < 1e300:
            continue
        now.scored += 1
        now.realised += (cost - now.realised) / now.scored
        now.promised += (promised - now.promised) / now.scored

        # However many samples a trial decision meets, they must not outweigh the later ones.
        now.taught = now.taught + 1 if binding else min(now.taught + 1, _BLOCK)
        deviation = cost - now.centre
        if now.taught > WARM_UP:
            # The floor keeps rounding from counting as evidence on a constant stream.
            spread = max(now.spread, 1e-6 * abs(promised), 1e-300)
            _weigh(now, cost - promised, spread, binding)
            deviation = min(max(deviation, -_CLIP * spread), _CLIP * spread)
        # The first decisions rest on almost no data, so their costs are forgotten faster.
        rate = 1 / min(now.taught, max(now.taught / 3, 10.0), _MEMORY)
        now.centre += rate * deviation
        now.spread = _blend(now.spread, deviation, rate)
        _review(now, cost)
