"""When to save a loop, so that a restart or a correction need not play the whole log again."""

from typing import NamedTuple

from onda_core.log.edits import Edits
from onda_core.log.playback import Progress
from onda_core.spec.tables import Tables

_OFTEN, _SELDOM = 100, 100_000
"""The rows between two checkpoints: under a forecast that is learnt, and under none."""
_BEHIND = 32
"""A checkpoint is up to so many rows behind the newest, which are those that get corrected."""


class Checkpoint(NamedTuple):
    """The place in a log at which a loop was saved."""

    rows: int = 0
    edits: int = 0
    """The number of edits that the loop knew of."""
    progress: Progress | None = None
    """The audit at that place, unless it was not known."""

    def serves(self, edits: Edits, progress: Progress | None) -> bool:
        """Tell whether a loop that is to resume this ``progress`` can be taken up here."""
        knows_the_audit = self.progress or not progress or progress["n"] >= self.rows
        return bool(knows_the_audit) and edits.first_change(self.edits) >= self.rows

    def later_of(self, progress: Progress | None) -> Progress | None:
        """Return the progress to resume, once the loop has been taken up here."""
        return progress if progress and progress["n"] >= self.rows else self.progress

    def next_due(self, interval: int, played: int, stop: int) -> int | None:
        """Return where to save a loop on its way from ``played`` rows to ``stop``, if anywhere."""
        place = max(played, stop - _BEHIND)
        return place if place < stop and place >= self.rows + interval else None


def interval_of(tables: Tables) -> int:
    """Return the rows between two checkpoints."""
    return _OFTEN if tables.forecast.is_learnt else _SELDOM
