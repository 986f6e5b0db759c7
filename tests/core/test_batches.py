"""Batches with fields."""

import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from app.store.base import Append
from app.store.entries import decode, plan_appends
from onda_core.intake.batch import Batch, is_blank, join
from onda_core.log.edits import Extent

MAKERS = {
    "times": lambda rng, k: rng.integers(1, 10**15, k),
    "flags": lambda rng, k: rng.random((k, 2)) < 0.5,
    "features.price": lambda rng, k: rng.random((k, 2)),
    "features.weather": lambda rng, k: rng.choice(["sun", "Regen ☂"], k),
}


@given(st.lists(st.tuples(st.integers(1, 4), st.sets(st.sampled_from(list(MAKERS)))), min_size=1))
def test_any_fields_survive_storing_joining_and_slicing(shapes):
    rng, batches, entries = np.random.default_rng(0), [], []
    for size, names in shapes:
        fields = {name: MAKERS[name](rng, size) for name in sorted(names)}
        before = Extent(sum(batch.size for batch in batches))
        batches.append(Batch(rng.random((size, 2)), fields))
        entry = plan_appends([Append(batches[-1])], before, {}).entry
        entries.append(entry._replace(fields=json.loads(json.dumps(entry.fields))))
    for whole in (join(batches), decode(entries, 0)):
        for batch, entry in zip(batches, entries, strict=True):
            part = whole.select(slice(entry.start, entry.stop))
            assert (part.rows == batch.rows).all()
            assert batch.fields.keys() <= part.fields.keys()
            for name, values in part.fields.items():
                assert (
                    values == batch.fields[name] if name in batch.fields else is_blank(values)
                ).all()
