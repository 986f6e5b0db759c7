"""A declared promotion is not wild in an answer, in the certificate or on the page."""

import numpy as np
import pytest

SPEC = {
    "columns": ["tea", "jam"],
    "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
    "forecast": {"kind": "pooled", "period": 7, "features": ["offer"]},
}


@pytest.mark.parametrize("offer", [0, 1])
def test_an_offer_that_was_stated_beforehand_explains_a_large_sale(server, offer):
    path, sales = server.create(SPEC), np.random.default_rng(0).poisson([30, 8], (100, 2))
    history = {"samples": sales.tolist(), "features": {"offer": [0] * 100}}
    server.http.post(f"{path}/samples", json=history).raise_for_status()
    server.http.put(f"{path}/forecast", json={"features": {"offer": [offer]}}).raise_for_status()
    answer = server.http.post(f"{path}/samples", json={"sample": [300, 8]})
    recent = server.http.get(f"{path}/samples/recent").json()
    is_wild = [
        "is wild" in answer.text,
        any("is wild" in note for note in server.settled(path, 101)["notes"]),
        recent["wild"][-1] == [0],
    ]
    assert is_wild == [not offer] * 3
