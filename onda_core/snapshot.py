"""A loop's state as bytes, sealed against damage and against use under another spec."""

import hashlib
import io

import numpy as np

from onda_core.arrays import State

_FORMAT = b"onda snapshot 1"
"""Change this with the layout of any ``state()``; older snapshots are then rebuilt from the log."""


def pack(state: State, context: bytes) -> bytes:
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **state)
    return _seal(context, packed.getvalue()) + packed.getvalue()


def unpack(snapshot: bytes, context: bytes) -> State | None:
    seal, packed = snapshot[:32], snapshot[32:]
    if seal != _seal(context, packed):
        return None
    with np.load(io.BytesIO(packed)) as arrays:
        return {key: np.array(array, order="C") for key, array in arrays.items()}


def _seal(context: bytes, packed: bytes) -> bytes:
    return hashlib.sha256(_FORMAT + context + packed).digest()
