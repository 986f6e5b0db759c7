"""Running a period in short steps, between which it may be abandoned."""

from collections.abc import Callable, Iterator

import numpy as np

from onda_core.errors import SolverError

_DONE = object()


class Stepper:
    """Holds the period that is under way, which is a generator that yields after each step."""

    def __init__(
        self, period: Callable[[], Iterator[None]], on_error: Callable[[BaseException], None]
    ) -> None:
        """``on_error`` is told of anything that a step raises."""
        self._period, self._on_error = period, on_error
        self._work: Iterator[None] | None = None

    @property
    def is_running(self) -> bool:
        """Whether a period has steps left."""
        return self._work is not None

    def begin(self) -> None:
        """Abandon the period under way, and make ready for a new one."""
        self._work = self._period()

    @np.errstate(all="ignore")  # results are checked for overflow instead
    def advance(self) -> bool:
        """Take one step. Returns False if there was none left, or the period has failed."""
        work, self._work = self._work, None
        if work is None:
            return False
        try:
            if next(work, _DONE) is _DONE:
                return False
        except SolverError as error:
            self._on_error(error)
            return False
        except BaseException as error:  # such as Ctrl-C: the next call starts this period again
            self._on_error(error)
            self.begin()
            raise
        self._work = work
        return True
