"""The protocol for a state that decisions and samples move."""

from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Cube, Mask, Matrix, State, Vector
from onda_core.dynamics.scenarios import Columns, Scenarios
from onda_core.errors import SpecError
from onda_core.intake.batch import Batch
from onda_core.model.costs.base import Cost
from onda_core.model.problem import Problem
from onda_core.names import Names
from onda_core.solvers.method import Bounds


class Fitted(NamedTuple):
    """Newsvendors whose best orders depend on the paths about as much as a decision does."""

    demand: Matrix
    """By item and path."""
    holding: Vector
    shortage: Vector


class Dynamics:
    """A state, how it moves, and what it does to a decision. Override only what differs.

    The defaults describe a state that never moves and changes nothing. A *state* is a matrix whose
    meaning is the subclass's own. Methods that are given a state must not change it, and must not
    read ``self.state``, since the audit and the replay call them on states of their own.
    """

    moves_with_samples = False
    """Whether each sample moves the stream's state. A decision is then chosen and certified on
    paths of the coming samples (see ``atoms``), and it answers for one period only. The cost must
    then be piecewise."""
    delay = 0
    """The samples that pass before the one that a decision answers for."""
    horizon = 1
    """The samples on a path that a decision is chosen on. It is at least ``delay`` + 1."""
    is_by_column = False
    """Whether each column of the samples has a state of its own, so that ``atoms`` may be asked
    for a few columns at a time. Otherwise it is always asked for all."""
    is_simulated = False
    """Whether a decision's cost on a path takes a simulation of that very decision. Its atoms then
    come from ``simulated_atoms``, and it is chosen by ``choose``."""
    is_told_in_a_replay = True
    """Whether a replay should tell the stream its state. If not, the state is only reported."""
    trading_costs: Vector | None = None
    """What a unit of each entry of ``trade`` costs, for a replay to report."""

    def __init__(self, cost: Cost, state: Matrix | None = None) -> None:
        self.cost = cost
        self.state = state
        """The stream's own state; None until it is known."""

    def check(self) -> None:
        """Raise ``SpecError`` if the attributes above contradict one another."""
        name = type(self).__name__
        if self.horizon <= self.delay:
            raise SpecError(f"{name}.horizon must be at least delay + 1, which is {self.delay + 1}")
        if self.moves_with_samples and self.state is None:
            raise SpecError(f"{name} moves with the samples, so it needs a first state")
        if self.horizon > 1 and not self.moves_with_samples:
            raise SpecError(f"{name} has a delay or a horizon, so it needs moves_with_samples")

    # The stream's own state

    def restate(self, state: Matrix) -> None:
        """Replace the stream's state by what the user says that it is."""
        self.state = state

    def hear(self, kind: str, values: Any) -> None:
        """Take one of the log's statements. One that is about other dynamics is ignored."""

    def observe(self, samples: Batch) -> Batch:
        """Move the stream's state by these samples, and return them with anything that it adds.

        No decision is assumed to have been carried out: the user says so, by restating.
        """
        if self.moves_with_samples and self.state is not None:
            self.state = self.after_samples(self.state, samples.rows)
        return samples

    def learn(self, samples: Batch, factor: float) -> None:
        """Take what ``observe`` returned once more, with any demand that sales hid filled in.

        The hidden part is likely to be ``factor`` times as large.
        """

    # How a state moves

    def starting_with(self, stated: Matrix) -> Matrix:
        """Return the state that a replay starts in, given what a user would have stated."""
        return stated

    def after_decision(self, state: Matrix | None, decision: Vector) -> Matrix | None:
        """Return the state once the decision has been carried out, before the next sample."""
        return state

    def after_samples(self, state: Matrix, samples: Matrix) -> Matrix:
        """Return the state after these samples, one in each row, with no decision among them."""
        return state

    # What a decision is chosen and certified on

    def problem(self, base: Problem) -> Problem:
        """Return the problem in the stream's state, or ``base`` itself if that changes nothing.

        Raise ``SolverError``, with the cause, if no decision is possible in that state.
        """
        return base

    def atoms(self, state: Matrix, paths: Cube, columns: Columns) -> Matrix:
        """Return, for each path, the sample that the cost of a decision in this state is taken on.

        ``paths`` has the coming samples in these ``columns``, by column, period and path, with at
        least ``delay`` + 1 periods. The result is by column and path. The paths are overlapping
        runs of past samples, which wrap round from the newest to the oldest; or, under a forecast,
        that forecast plus runs of its past errors.
        """
        return paths[:, self.delay]

    def simulated_atoms(self, x: Vector, paths: Cube, columns: Columns) -> Matrix:
        """Return atoms on which the problem's cost of x is what x costs on each path.

        This is for the stream's own state, and the shapes are those of ``atoms``. The cost's
        steepest slope must be at least that of the simulated cost in any sample of a path.
        """
        raise NotImplementedError

    def fitted(self, scenarios: Scenarios) -> Iterator[Fitted] | None:
        """Say how closely a decision is fitted to the paths, if its atoms do not show that."""
        return None

    def choose(
        self, problem: Problem, scenarios: Scenarios
    ) -> Generator[None, None, Bounds | None]:
        """Choose the decision in short steps; or return None, to have it chosen on atoms."""
        yield from ()
        return None

    def regret(self, x: Vector) -> float:
        """Return how much more x costs than what ``choose`` gave; infinite if that is not known."""
        return np.inf

    def check_decision(self, x: Vector) -> None:
        """Raise ``DecisionError`` if a user's decision breaks a rule that the problem lacks."""

    @property
    def plans_apart(self) -> bool:
        """Whether ``planning_atoms`` may differ from ``atoms`` in the stream's state."""
        return self.horizon > self.delay + 1

    def planning_atoms(self, state: Matrix, paths: Cube, columns: Columns) -> Matrix:
        """Return the atoms that a decision is chosen on, from paths of ``horizon`` periods.

        They may differ from ``atoms``, to allow for what the decision does to later periods.
        """
        return self.atoms(state, paths, columns)

    # What a decision really cost

    def costs(self, state: Matrix | None, x: Vector, samples: Matrix) -> Vector:
        """Return what each of the samples would cost, were it the next one after this state.

        x is the decision that answers for that sample. The state has been through
        ``after_decision`` for x, and then through ``delay`` samples. In a replay it has later
        decisions too, which must not change this cost.
        """
        return self.cost.value(x, samples)

    def audited_state(self) -> Matrix | None:
        """Return the stream's state as ``score`` first gets it. It is stored with each promise."""
        return self.state

    def score(
        self, state: Matrix, x: Vector, age: int, sample: Vector, sold_out: Mask
    ) -> tuple[float, Matrix]:
        """Follow a decision that was made ``age`` samples ago through one more, for the audit.

        Returns its cost in this period, and the state to pass in with the next sample. The first
        state is the one that the decision was made in.
        """
        if age == 0:
            decided = self.after_decision(state, x[: self.cost.decision_size])
            assert decided is not None
            state = decided
        cost = float(self.costs(state, x, sample[None])[0]) if age == self.delay else 0.0
        return cost, self.after_samples(state, sample[None])

    def net_demand(
        self, state: Matrix, x: Vector, age: int, sample: Vector, sold_out: Mask
    ) -> Vector | None:
        """Return what an order had to meet, if it is one. The arguments are those of ``score``.

        It is NaN for an item whose order answers for another sample.
        """
        return None

    # What a replay reports

    def trade(self, state: Matrix | None, decision: Vector) -> Vector | None:
        """Return what must be bought and sold to carry out the decision, if that has a meaning."""
        return None

    def supply(self, state: Matrix | None) -> Vector | None:
        """Return what there is to meet the next sample with, if the samples are demand."""
        return None

    def promised_by_sample(self, state: Matrix, certificate: float) -> Vector | None:
        """Share the certificate of the decision just made in this state among the coming samples.

        None means that all of it is for the sample after ``delay``.
        """
        return None

    def recorded(self, state: Matrix | None, samples: Matrix) -> Matrix | None:
        """Return what a user would record of the next samples, if the state hides part of them."""
        return None

    # What is published and stored

    def explain(
        self, x: Vector, scenarios: Scenarios, columns: Names, item: Any
    ) -> dict[str, Any] | None:
        """Return the plan behind the decision as JSON, with more of one ``item``; or None."""
        return None

    def describe(self) -> dict[str, Any]:
        """Return the fields of a certificate that tell of the state."""
        return {}

    def notes(self, columns: Names) -> list[str]:
        """Return notes for the certificate, which may name the samples' ``columns``."""
        return []

    def save(self) -> State:
        """Return all that the samples have changed, for a snapshot."""
        if not self.moves_with_samples or self.state is None:
            return {}
        return {"dynamics.state": np.array(self.state)}

    def load(self, saved: State) -> None:
        """Take back what ``save`` gave, which is among the other entries of ``saved``."""
        self.state = saved.get("dynamics.state", self.state)
