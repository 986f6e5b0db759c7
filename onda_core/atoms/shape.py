"""A metric that is estimated from the stream."""

from onda_core.arrays import Matrix, State
from onda_core.atoms.anchors import Anchors
from onda_core.model.metric import Metric
from onda_core.model.outlook import Outlook
from onda_core.model.problem import Problem

_EVERY = 20


class Shape:
    def __init__(self, problem: Problem, window: int | None) -> None:
        self._problem = problem
        self._anchors = Anchors(problem.cost.dimension, window, _EVERY)
        self._estimate: Metric | None = None
        self._last: tuple[Outlook | None, Metric] | None = None

    def metric(self, outlook: Outlook | None) -> Metric:
        """With an ``outlook``, the rows that were added are errors, which it scales."""
        if self._last is None or self._last[0] is not outlook:
            self._estimate = self._estimate or self._problem.transport.estimate(
                self._anchors.samples
            )
            scaled = outlook.scaled(self._estimate) if outlook else self._estimate
            self._last = outlook, self._problem.cost.focused(scaled)
        return self._last[1]

    def add(self, rows: Matrix) -> None:
        if self._anchors.add(rows):
            self._estimate = self._last = None

    def state(self) -> State:
        return self._anchors.state()

    def load(self, state: State) -> None:
        self._anchors.load(state)
        self._estimate = self._last = None
