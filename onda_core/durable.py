"""An assimilator that a service can put down and pick up again. Not a public interface."""

import hashlib
import io
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from onda_core.assimilator import Assimilator, Promise
from onda_core.certify.distribution import Distribution

_FORMAT = b"onda snapshot 1"
"""Change this with the layout of any ``state()``; older snapshots are then rebuilt from the log."""


class DurableAssimilator(Assimilator):
    def snapshot(self, context: bytes) -> bytes | None:
        """What the samples so far determine, or None if the samples themselves are no larger.

        It can be restored only under the same ``context``, which should identify the spec.
        """
        state = self._set.state()
        if sum(array.nbytes for array in state.values()) > 4 * self.n * self.dimension:
            return None
        packed = io.BytesIO()
        np.savez(packed, allow_pickle=False, **state)
        return _seal(context, packed.getvalue()) + packed.getvalue()

    def restore(self, snapshot: bytes, context: bytes) -> bool:
        """Take a snapshot in place of its samples. One that is damaged or foreign is ignored."""
        seal, packed = snapshot[:32], snapshot[32:]
        if seal != _seal(context, packed):
            return False
        with np.load(io.BytesIO(packed)) as arrays:
            self._set.load({key: np.array(array, order="C") for key, array in arrays.items()})
        self._work = self._period()
        return True

    def progress(self) -> dict[str, Any]:
        """What the log does not determine, because it depends on when the samples came."""
        x, promised, binding = self._promise or (None, None, False)
        return {
            "n": max(self.n, self._audited),
            "x": None if x is None else x.tolist(),
            "promised": promised,
            "binding": binding,
            "frozen": self._frozen,
            "audit": self._auditor.state(),
        }

    def resume(self, progress: Mapping[str, Any]) -> None:
        """Call this before replaying the log, so that no sample is audited twice."""
        self._audited, self._frozen = progress["n"], progress["frozen"]
        self._auditor.load(progress["audit"], progress["promised"] or 0.0)
        # A user's cost may have changed its shape since.
        if progress["x"] is not None and len(progress["x"]) == len(self._problem.start):
            x = np.array(progress["x"], dtype=float)
            self._promise = Promise(x, progress["promised"], progress["binding"])
            self._method = self._problem.method(x, pinned=self._frozen)

    def worst_distribution(self, on_step: Callable[[], None]) -> Distribution:
        """``worst_case``, to be read in pages until the next ``add``."""
        return self._worst_distribution(on_step)


def _seal(context: bytes, packed: bytes) -> bytes:
    return hashlib.sha256(_FORMAT + context + packed).digest()
