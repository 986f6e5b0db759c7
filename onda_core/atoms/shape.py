"""A metric that is estimated from the stream."""

from onda_core.arrays import Matrix, State
from onda_core.atoms.anchors import Anchors
from onda_core.model.metric import Metric
from onda_core.model.problem import Problem

_EVERY = 20


class Shape:
    def __init__(self, problem: Problem, window: int | None) -> None:
        self._problem = problem
        self._anchors = Anchors(problem.cost.dimension, window, _EVERY)
        self._estimate: Metric | None = None

    @property
    def metric(self) -> Metric:
        if self._estimate is None:
            problem = self._problem
            self._estimate = problem.cost.focused(problem.transport.estimate(self._anchors.samples))
        return self._estimate

    def add(self, rows: Matrix) -> None:
        if self._anchors.add(rows):
            self._estimate = None

    def state(self) -> State:
        return self._anchors.state()

    def load(self, state: State) -> None:
        self._anchors.load(state)
        self._estimate = None
