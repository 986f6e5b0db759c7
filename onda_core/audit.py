"""Checks each certificate against the samples that arrive after it."""

import math

import numpy as np

from onda_core.arrays import Vector
from onda_core.certificate import Audit
from onda_core.kernel import kernel

_SCORED, _REALISED, _PROMISED, _CENTRE, _SPREAD, _UNIT, _EVIDENCE, _ALARM = range(8)

WARM_UP = 30
"""Samples that only teach the spread."""
_SETTLING = 300
_MEMORY = 500
_ALLOWANCE = 0.12
"""Excess cost, in standard deviations, that counts as no evidence."""
_ALLOWANCE_IN_ALARM = 0.35
_CLIP = 9.0
"""One sample adds at most this, so heavy tails alone do not raise the alarm."""
_THRESHOLD = 32.0
"""Set by simulation: low enough to catch shifts, with false alarms in under 5% of streams."""


class Auditor:
    """A CUSUM test on realised minus promised cost.

    The sum restarts at zero, so a long calm history hides nothing. It is capped, so the alarm
    clears about a hundred samples after the certificate holds again.
    """

    def __init__(self) -> None:
        self.state = np.zeros(8)

    def score(self, costs: Vector, promised: float) -> None:
        _score(self.state, costs, promised)

    def report(self) -> Audit:
        state = self.state.tolist()
        if not state[_SCORED]:
            return Audit()
        return Audit(int(state[_SCORED]), state[_REALISED], state[_PROMISED], bool(state[_ALARM]))


@kernel
def _score(state: Vector, costs: Vector, promised: float) -> None:
    for cost in costs:
        excess = cost - promised
        if not abs(excess) < 1e300:
            continue
        state[_SCORED] += 1
        scored, spread = state[_SCORED], state[_SPREAD]
        state[_REALISED] += (cost - state[_REALISED]) / scored
        state[_PROMISED] += (promised - state[_PROMISED]) / scored

        deviation = excess - state[_CENTRE]
        if scored > WARM_UP:
            # The floor keeps rounding from counting as evidence on a constant stream.
            spread_now = max(spread, 1e-6 * abs(promised), 1e-300)
            # While evidence builds, a shift must not inflate the yardstick that measures it.
            if state[_EVIDENCE] == 0 or scored < _SETTLING:
                state[_UNIT] = spread_now
            allowance = _ALLOWANCE_IN_ALARM if state[_ALARM] else _ALLOWANCE
            evidence = state[_EVIDENCE] + min(excess / state[_UNIT], _CLIP) - allowance
            state[_EVIDENCE] = min(max(evidence, 0.0), 1.25 * _THRESHOLD)
            if evidence >= _THRESHOLD or evidence <= 0:
                state[_ALARM] = evidence > 0
            deviation = min(deviation, _CLIP * spread_now)
        # The first decisions rest on almost no data, so their errors are forgotten faster.
        rate = 1 / min(scored, max(scored / 3, 10.0), _MEMORY)
        state[_CENTRE] += rate * deviation
        state[_SPREAD] = math.sqrt(1 - rate) * math.hypot(spread, math.sqrt(rate) * deviation)
