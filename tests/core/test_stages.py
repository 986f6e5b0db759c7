"""Batches with fields, and the audit's open promises."""

import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from app.store.base import Append
from app.store.entries import decode, plan_appends
from onda_core import Newsvendor
from onda_core.intake.batch import Batch, is_blank, join
from onda_core.log.edits import Extent
from onda_core.stages.audit import AuditStage, Promise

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


def test_promises_with_a_lead_time_are_each_scored_once_when_their_sample_comes():
    def new_audit():
        return AuditStage(Newsvendor(1, holding=1, shortage=1), None, is_forecast=True)

    audit, demand = new_audit(), np.array([[10.0], [20], [30], [40], [50], [60]])
    for t in range(3):
        audit.current = Promise(np.array([float(t)]), 100.0 + t, True, wait=2)
        audit.add(Batch(demand[t : t + 1]))
    assert (audit.report().scored, len(audit.waiting)) == (1, 2)
    saved, audit = json.dumps(audit.state()), new_audit()
    audit.load(json.loads(saved))
    audit.add(Batch(demand[3:]))
    report = audit.report()
    assert (report.scored, report.realised, report.promised) == (3, (30 + 39 + 48) / 3, 101)
