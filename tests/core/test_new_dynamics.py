"""Dynamics from outside the library: a heated room, added by the recipe in docs/architecture.md.

In each period the room keeps half its warmth, gains the heat that was ordered a period before, and
loses the sample. The cost is its distance from the target at the end of the period.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

from app.reports.walk import walk
from onda_core import SampleError, SpecError
from onda_core.dynamics.base import Dynamics
from onda_core.layout.sheet import Sheet
from onda_core.loop import Loop

KEPT, TARGET, RAMP = 0.5, 20.0, 2.0
WINDOW = 101
"""Odd, so that a median is unique."""
SPEC = {
    "columns": ["loss"],
    "window": WINDOW,
    "cost": {"kind": "formula", "formula": "abs(heat - loss)"},
    "decision": {"names": ["heat"]},
}
LOSSES = np.random.default_rng(0).normal(5, 1, 20_000)
"""Enough for a snapshot, which is made only once it is smaller than the samples."""


def room_at(warmth, due, ordered=0.0):
    """A state: the warmth, the heat of this period, and that of the next."""
    return np.array([[warmth, due, ordered]], float)


class Room(Dynamics):
    moves_with_samples = True
    delay = 1
    horizon = 2

    def after_decision(self, state, decision):
        warmth, due, _ = state[0]
        return room_at(warmth, due, decision[0])

    def after_samples(self, state, samples):
        warmth, due, ordered = state[0]
        for loss in samples[:, 0]:
            warmth, due, ordered = KEPT * warmth + due - loss, ordered, 0.0
        return room_at(warmth, due, ordered)

    def atoms(self, state, paths, columns):
        warmth, due, _ = state[0]
        return TARGET + paths[:, 1] - KEPT * (KEPT * warmth + due - paths[:, 0])

    def costs(self, state, x, samples):
        warmth, due, _ = state[0]
        return np.abs(KEPT * warmth + due - samples[:, 0] - TARGET)

    def problem(self, base):
        """The heater's output changes by at most ``RAMP`` in a period."""
        due = self.state[:, 1]
        allowed = base.feasible.narrowed(due - RAMP, due + RAMP)
        return replace(base, feasible=allowed, start=allowed.lower)


def new_loop(**tables):
    return Loop.from_spec(SPEC | tables, lambda problem: Room(problem.cost, room_at(20, 15)))


def solved(losses, warmth, due, **tables):
    loop = new_loop(**tables)
    loop.add(losses[:, None])
    loop.restate(room_at(warmth, due))
    return loop.solve()


def heat_needed(losses, warmth, due):
    """What would hit the target after each two losses in a row. The oldest follows the newest."""
    recent = losses[-WINDOW:]
    return TARGET - KEPT**2 * warmth - KEPT * due + KEPT * recent + np.roll(recent, -1)


def best_heat(losses, warmth, due):
    return np.clip(np.median(heat_needed(losses, warmth, due)), due - RAMP, due + RAMP)


def simulated(starts, warmth, due):
    """The best heat at each of these rows, and the distance from the target after that row."""
    heats, distances = [], []
    for row in starts:
        heats.append(best_heat(LOSSES[:row], warmth, due))
        warmth, due = KEPT * warmth + due - LOSSES[row], heats[-1]
        distances.append(abs(warmth - TARGET))
    return heats, distances


@pytest.mark.parametrize(
    ("warmth", "due", "bound"), [(20, 15, None), (5, 10, 10 + RAMP), (30, 20, 20 - RAMP)]
)
def test_the_decision_is_the_median_need_within_the_ramp(warmth, due, bound):
    result = solved(LOSSES, warmth, due, radius={"kind": "fixed", "value": 0.25})

    needed = heat_needed(LOSSES, warmth, due)
    heat = bound or np.median(needed)
    assert result.status == "optimal"
    assert result.decision == pytest.approx([heat], abs=1e-4)
    assert result.certificate == pytest.approx(np.abs(heat - needed).mean() + 0.25, abs=1e-4)


def test_the_bounds_of_the_spec_hold_beside_the_ramp():
    result = solved(LOSSES, 20, 15, decision={"names": ["heat"], "upper": 14})

    assert best_heat(LOSSES, 20, 15) > 14
    assert result.decision == pytest.approx([14])


def test_a_calibrated_certificate_covers_the_true_cost():
    """Under normal losses, the distance from the target has a folded normal distribution."""
    usual, spread = TARGET - KEPT**2 * 20 - KEPT * 15 + (KEPT + 1) * 5, math.hypot(KEPT, 1)
    margins = []
    for losses in np.random.default_rng(1).normal(5, 1, (100, 400)):
        result = solved(losses, 20, 15, window=len(losses))
        assert (result.confidence, result.guarantee) == (0.95, "asymptotic")
        z = (result.decision[0] - usual) / spread
        folded = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) + z * math.erf(z / math.sqrt(2))
        margins.append(result.certificate - spread * folded)

    assert np.mean(np.array(margins) >= 0) >= 0.9
    assert np.mean(margins) < 4 * spread / math.sqrt(400)


def test_no_confidence_is_claimed_from_a_few_paths():
    assert solved(LOSSES[:10], 20, 15).confidence is None


def test_the_audit_scores_each_decision_after_the_delay():
    loop, starts = new_loop(), range(200, 212)
    loop.add(LOSSES[: starts.start, None])
    loop.restate(room_at(10, 12))
    promised = []
    for row in starts:
        result = loop.solve()
        promised.append(result.certificate)
        loop.restate(loop.dynamics.after_decision(loop.dynamics.state, result.decision))
        loop.add([LOSSES[row]])

    audit = loop.solve().audit
    _, distances = simulated(starts, 10, 12)
    assert audit.scored == len(starts) - 1
    assert audit.realised == pytest.approx(np.mean(distances[1:]), abs=1e-4)
    assert audit.promised == pytest.approx(np.mean(promised[:-1]))


def test_a_snapshot_keeps_the_state_and_the_paths():
    loop, restored = new_loop(), new_loop()
    loop.add(LOSSES[:-1, None])
    loop.restate(room_at(18, 14, ordered=16))
    loop.add([LOSSES[-1]])

    assert restored.restore(loop.snapshot(b"room"), b"room")

    warmth = KEPT * 18 + 14 - LOSSES[-1]
    result = restored.solve()
    assert restored.dynamics.state == pytest.approx(room_at(warmth, 16))
    assert result.decision == pytest.approx([best_heat(LOSSES, warmth, 16)], abs=1e-4)
    assert result == loop.solve()


def test_a_replay_carries_the_state_from_one_decision_to_the_next():
    starts, outcomes, failures = range(200, 212), {}, []

    list(walk(new_loop(), Sheet(LOSSES[:, None]), starts, room_at(10, 12), outcomes, failures))

    heats, distances = simulated(starts, 10, 12)
    assert heats[0] == 12 + RAMP
    assert not failures
    assert list(outcomes) == list(starts[1:])
    assert [o.result.decision[0] for o in outcomes.values()] == pytest.approx(heats[:-1], abs=1e-4)
    assert [o.realised for o in outcomes.values()] == pytest.approx(distances[1:], abs=1e-4)


def test_the_states_bounds_keep_the_specs_own_rules():
    result = solved(LOSSES[:WINDOW], 0, 15, decision={"names": ["heat"], "step": 4})
    assert result.decision.tolist() == [16]  # the only step between 13 and 17
    stuck = solved(LOSSES[:WINDOW], 0, 15, decision={"names": ["heat"], "upper": 12})
    assert (stuck.status, stuck.decision) == ("failed", None)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"limit": [{"formula": "loss - heat", "at_most": 1}]}, "limits on the decision alone"),
        ({"trading": {"cost": 5}}, "a model has only one"),
        ({"cost": {"kind": "quadratic", "A": [[1]]}}, "needs a piecewise cost"),
        ({"radius": {"kind": "concentration"}}, "paths share their samples"),
    ],
)
def test_what_cannot_hold_for_a_moving_state_is_refused(tables, cause):
    with pytest.raises(SpecError, match=cause):
        new_loop(**tables)


def test_dynamics_that_contradict_themselves_are_refused(monkeypatch):
    with pytest.raises(SpecError, match="needs a first state"):
        Loop.from_spec(SPEC, lambda problem: Room(problem.cost))
    monkeypatch.setattr(Room, "horizon", 1)
    with pytest.raises(SpecError, match="at least delay"):
        new_loop()


def test_a_replay_cannot_hold_one_decision_while_the_state_moves():
    with pytest.raises(SampleError, match="a decision for each"):
        next(walk(new_loop(), Sheet(LOSSES[:9, None], ["loss"]), range(2, 9, 2), None, {}, []))
