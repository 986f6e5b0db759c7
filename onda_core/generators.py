"""Long work runs as a generator: it yields after each short step, and returns its result."""

from collections.abc import Callable, Generator
from typing import TypeVar

Step = TypeVar("Step")
Shown = TypeVar("Shown")
Result = TypeVar("Result")


def shown_as(
    work: Generator[Step, None, Result], show: Callable[[Step], Shown]
) -> Generator[Shown, None, Result]:
    """Like ``map``, but with the result."""
    while True:
        try:
            step = next(work)
        except StopIteration as finished:
            return finished.value
        yield show(step)
