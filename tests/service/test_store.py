"""Store behaviour that HTTP cannot reach."""

import asyncio
import uuid
from dataclasses import replace

import numpy as np
import pytest

from app.errors import ConflictError, UnavailableError
from app.settings import StoreSettings
from app.store.base import Append, FencedError, Publication, StreamRecord
from app.store.connect import open_store
from onda_core.intake.batch import Batch

pytestmark = pytest.mark.xdist_group("contract")


def publication(seq):
    return Publication({"seq": seq}, 1, seq, None)


def new_record():
    return StreamRecord(uuid.uuid4().hex, {"cost": {"kind": "portfolio"}}, 1, None)


@pytest.mark.parametrize("kind", ["sqlite", "nats"])
def test_history_is_thinned_but_keeps_the_newest_and_a_trail(kind, request, tmp_path):
    location = (
        request.getfixturevalue("cluster").url if kind == "nats" else str(tmp_path / "onda.db")
    )

    async def run():
        async with open_store(StoreSettings(store=location)) as store:
            record = new_record()
            for seq in range(1, 1501):
                await store.publish(record, publication(seq), durable=False)
            return [entry.seq for entry in await store.history(record, 0, 10_000)]

    kept = asyncio.run(run())
    assert kept[-1000:] == list(range(501, 1501))
    assert kept[:30] == list(range(10, 301, 10))


def test_a_node_that_slept_through_a_publication_is_fenced(cluster):
    async def run():
        settings, record = StoreSettings(store=cluster.url), new_record()
        async with open_store(settings) as sleeper, open_store(settings) as other:
            await sleeper.publish(record, publication(9), durable=True)
            await other.latest(record)
            await other.publish(record, publication(10), durable=True)
            for seq in (10, 11):
                with pytest.raises(FencedError):
                    await sleeper.publish(record, publication(seq), durable=True)
            return (await other.latest(record)).seq

    assert asyncio.run(run()) == 10


def test_a_new_shape_and_another_nodes_samples_cannot_both_land(cluster):
    async def run():
        settings, old = StoreSettings(store=cluster.url), new_record()
        new = replace(old, columns=["a"], revision=2)
        async with open_store(settings) as writer, open_store(settings) as other:
            await writer.put(old, None)
            await writer.append(old, Append(Batch(np.array([[1.0]]))))
            with pytest.raises(ConflictError):
                await other.put(new, old, checked=0)
            await other.put(new, old, checked=1)
            with pytest.raises(UnavailableError, match="replaced"):
                await writer.append(old, Append(Batch(np.array([[2.0]]))))
            await writer.append(new, Append(Batch(np.array([[3.0]]))))
            rows = await other.read(new, 0), await other.read(new, 1)
            await other.delete(new)
            return [found.rows.tolist() for found in rows]

    everything, rest = asyncio.run(run())
    assert (everything[0], rest) == ([1], [[3]])
