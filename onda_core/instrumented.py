"""An assimilator that shows its workings to replays and studies. Not a public interface."""

from onda_core.arrays import Matrix, Vector
from onda_core.assimilator import Assimilator
from onda_core.decide.subgradient import Subgradient


class InstrumentedAssimilator(Assimilator):
    def costs(self, samples: Matrix) -> Vector:
        """What the decision in force costs on each of ``samples``."""
        assert self._promise is not None
        return self._problem.cost.value(self._promise[0], samples)

    @property
    def centres(self) -> Matrix:
        """The atoms after compression."""
        return self._set.ball(0.0).points.copy()

    @property
    def subproblems(self) -> int | None:
        """How many problems CP the reference method has solved."""
        return self._method.generator.subproblems if isinstance(self._method, Subgradient) else None
