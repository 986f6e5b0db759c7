"""The library's public face. The loop itself is in ``loop``."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

from onda_core.arrays import Matrix, Vector
from onda_core.atoms.centroid import AutoCompression
from onda_core.atoms.compression import Compression
from onda_core.certificate import Certificate
from onda_core.confidence.calibration import CalibratedRadius
from onda_core.confidence.policy import Radius
from onda_core.confidence.schedules import Confidence
from onda_core.intake.reception import read_samples
from onda_core.intake.settings import Samples
from onda_core.intake.timeline import Timeline
from onda_core.loop import Loop, Tables
from onda_core.memory_log import MemoryLog
from onda_core.model.ball import Support
from onda_core.model.costs.base import ConcaveCost, Cost
from onda_core.model.decision import Decision
from onda_core.model.settings import Solver
from onda_core.model.transport import Transport
from onda_core.spec.parse import parse_spec


class Assimilator:
    """Turns a stream of samples into decisions with certificates. Use it from one thread at a time.

    >>> onda = Assimilator.from_spec(
    ...     {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 3}, "dimension": 1,
    ...      "radius": {"kind": "fixed", "value": 0.5}}
    ... )
    >>> onda.add([[10], [20], [30]])
    >>> result = onda.solve()
    >>> result.status, result.decision.round(6).tolist(), round(result.certificate, 6)
    ('optimal', [30.0], 11.5)
    """

    def __init__(
        self,
        cost: Cost | ConcaveCost,
        *,
        radius: Radius = CalibratedRadius(),
        confidence: Confidence | None = None,
        decision: Decision = Decision(),
        support: Support = Support(),
        compression: Compression = AutoCompression(),
        window: int | None = None,
        columns: Sequence[str] | None = None,
        solver: Solver = Solver(),
        transport: Transport = Transport(),
        samples: Samples = Samples(),
    ) -> None:
        self._tables = Tables(
            cost, radius, confidence, decision, support, compression, window, columns, solver,
            transport, samples,
        )  # fmt: skip
        self._loop = Loop(self._tables)
        self.dimension, self.columns = self._loop.dimension, self._loop.columns
        self._timeline = Timeline()
        self._log = MemoryLog() if samples.repeats == "replace" else None

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self:
        """Build from a mapping in the format of docs/spec.md."""
        return cls(**parse_spec(spec).build())

    @property
    def n(self) -> int:
        """The number of samples added so far."""
        return self._loop.n

    def add(self, samples: Any, times: Any = None) -> None:
        """Take in a row, rows, a frame, a series or a dict: all of it, or none.

        Labels are matched with ``columns``, or with the first labels that came. A frame's dates
        are its ``times``.
        """
        loop, named = self._loop, self.columns is not None
        batch, labels = read_samples(samples, times, self.dimension, loop.columns, strict=named)
        loop.check(batch)
        batch, edit, note = self._timeline.admit(batch, self._tables.samples)
        if loop.columns is None and labels:
            loop.columns = tuple(labels)
        if note and self._tables.samples.repeats == "keep":
            loop.remarks = [note]
        if not batch.size:
            return
        self._timeline.add(batch)
        if self._log is not None:
            self._log.append(batch, loop)
        if self._log is not None and edit:
            self._timeline.edits.extend([edit])
            self._loop = self._log.replay(
                self._tables._replace(columns=loop.columns), self._timeline.edits
            )
        else:
            loop.take(batch)

    def steps(self) -> Iterator[Certificate]:
        """Solve in short steps, each with a valid certificate; the last one is settled.

        Stop at any point. A later call carries on, from the best decision so far if samples
        came in between.
        """
        return self._loop.steps()

    def solve(self) -> Certificate:
        """Run the steps to the end."""
        return self._loop.solve()

    def evaluate(self, decision: Any, *, on_step: Callable[[], None] | None = None) -> Certificate:
        """The certificate of a decision of your own. ``on_step`` may raise to abandon the work."""
        return self._loop.evaluate(decision, on_step)

    def worst_case(self, *, on_step: Callable[[], None] | None = None) -> tuple[Matrix, Vector]:
        """The atoms and weights of a distribution in the ball that is worst for the decision."""
        distribution = self._loop.worst_case(on_step)
        atoms, weights, _ = distribution.page(0, len(distribution))
        return atoms, weights
