import numpy as np
import ot
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.examples import example_spec
from app.examples.simulate import STUDY_1, STUDY_2
from onda_core import Assimilator
from onda_core.atoms.cover import IncrementalCover
from onda_core.loop import Loop
from tests import oracle
from tests.instances import KINDS, random_instance

WINDOWS = st.none() | st.integers(1, 30)
COVERS = st.builds(lambda omega: {"kind": "cover", "omega": omega}, st.floats(0.1, 3))
CENTROIDS = st.builds(lambda atoms: {"kind": "centroid", "max_atoms": atoms}, st.integers(1, 12))


def fed(spec, samples, batches=1, kind=Assimilator):
    onda = kind.from_spec(spec)
    for batch in np.array_split(samples, min(batches, len(samples))):
        onda.add(batch)
        result = onda.solve()
    return onda, result


@given(
    st.tuples(st.sampled_from(KINDS), COVERS) | st.tuples(st.sampled_from(KINDS[:4]), CENTROIDS),
    st.integers(0, 10_000),
    WINDOWS,
)
def test_a_compressed_certificate_is_never_below_the_exact_one(case, seed, window):
    kind, compression = case
    spec, samples = random_instance(kind, seed, constrained=True)
    _, compressed = fed(spec | {"compression": compression, "window": window}, samples, 5)
    exact = fed(spec | {"window": window}, samples)[0].evaluate(compressed.decision).certificate
    assert compressed.certificate >= exact - 1e-7 * (1 + abs(exact))
    assert compressed.atoms <= compression.get("max_atoms", len(samples))


@given(st.integers(0, 10_000), st.floats(0.2, 4), WINDOWS, st.integers(1, 9))
def test_tracked_transport_is_never_below_the_exact_distance(seed, omega, window, batches):
    samples, cover = (
        np.random.default_rng(seed).normal(size=(60, 3)),
        IncrementalCover(3, omega, window),
    )
    for batch in np.array_split(samples, batches):
        cover.add(batch)
    (centres, counts), used = cover.atoms(), samples[-(window or 60) :]
    assert counts.sum() == pytest.approx(len(used))
    exact = ot.emd2(
        np.full(len(used), 1 / len(used)),
        counts / counts.sum(),
        ot.dist(used, centres, "cityblock"),
    )
    assert exact - 1e-12 <= cover.transport <= omega * np.sqrt(3)


def test_a_sample_in_two_balls_shares_its_weight():
    cover = IncrementalCover(2, 1.5, None)
    cover.add(np.array([[0.0, 0], [2, 0], [1, 1]]))
    assert (cover.atoms()[1].tolist(), cover.transport) == ([1.5, 1.5], pytest.approx(2 / 3))


@pytest.mark.parametrize("method", ["auto", "reference"])
def test_weighted_atoms_match_cvxpy_under_both_methods(method):
    samples, cover = STUDY_1.draw(np.random.default_rng(0), 30), IncrementalCover(3, 3.0, None)
    cover.add(samples)
    tables = {"compression": {"kind": "cover", "omega": 3.0}, "solver": {"method": method}}
    spec = example_spec("study1") | tables | {"radius": {"kind": "fixed", "value": 0.2}}
    result, (centres, counts) = fed(spec, samples, 3)[1], cover.atoms()
    assert result.radius == pytest.approx(0.2 + cover.transport)
    assert result.certificate == pytest.approx(
        oracle.solve(spec, centres, result.radius, None, counts / 30), rel=1e-6
    )


@pytest.mark.parametrize(
    ("mixture", "n", "omega", "paper"), [(STUDY_1, 200, 1.5, 59), (STUDY_2, 500, 5.0, 20)]
)
def test_the_number_of_balls_is_near_the_papers(mixture, n, omega, paper):
    counts = []
    for seed in range(41):
        cover = IncrementalCover(len(mixture.mean), omega, None)
        cover.add(mixture.draw(np.random.default_rng(seed), n))
        counts.append(len(cover.atoms()[1]))
    assert np.median(counts) == pytest.approx(paper, abs=3)


def test_auto_switches_to_centroids_after_100_000_at_little_cost():
    samples = STUDY_2.draw(np.random.default_rng(0), 100_001)
    onda, exact = fed(example_spec("study2") | {"compression": {}}, samples[:-1])
    onda.add(samples[-1])
    result = onda.solve()
    assert (exact.atoms, result.atoms) == (100_000, 2000)
    assert (
        exact.certificate < result.certificate < exact.certificate + 0.01 * abs(exact.certificate)
    )


def test_centroids_follow_a_stream_that_moves():
    rng = np.random.default_rng(0)
    samples = np.vstack([rng.normal(size=(70_000, 3)), rng.normal(100, 30, size=(200_000, 3))])
    tables = {
        "compression": {"kind": "centroid", "max_atoms": 200},
        "radius": {"kind": "fixed", "value": 0},
    }
    result = fed(example_spec("study1") | tables, samples)[1]
    lost = result.certificate - result.empirical_cost
    assert 0 < lost < 0.25 * 3 * 30**2  # one cell for the new regime would lose 0.74 of that


@pytest.mark.parametrize("window", [None, 500])
@pytest.mark.parametrize(
    "compression", [{"kind": "centroid", "max_atoms": 50}, {"kind": "cover", "omega": 3.0}]
)
def test_batching_and_snapshots_do_not_change_a_calibrated_result(compression, window):
    spec = example_spec("study1") | {
        "compression": compression,
        "window": window,
        "radius": {},
        "confidence": {},
    }
    samples = STUDY_1.draw(np.random.default_rng(0), 130_000)
    snapshot = fed(spec, samples[:110_000], 3, Loop)[0].snapshot(b"spec")
    restored = Loop.from_spec(spec)
    assert not restored.restore(snapshot, b"another spec")
    assert not restored.restore(snapshot[:-1] + b"?", b"spec")
    assert restored.restore(snapshot, b"spec")
    restored.add(samples[110_000:])
    result, whole = restored.solve(), fed(spec, samples)[1]
    assert (result.n, result.atoms, result.guarantee) == (130_000, whole.atoms, "asymptotic")
    assert result.certificate == pytest.approx(whole.certificate, rel=1e-8)


@given(COVERS | CENTROIDS, WINDOWS, st.integers(1, 20))
def test_a_quadratics_empirical_cost_is_that_of_the_samples(compression, window, batches):
    samples = np.random.default_rng(0).normal(size=(50, 3))
    result = fed(
        example_spec("study1") | {"compression": compression, "window": window}, samples, batches
    )[1]
    assert result.empirical_cost == pytest.approx(
        -(samples[-(window or 50) :] ** 2).sum(axis=1).mean()
    )


@pytest.mark.parametrize(("omega", "noted"), [(0.01, True), (1.5, False)])
def test_a_cover_that_compresses_nothing_says_so(omega, noted):
    spec = example_spec("study1") | {"compression": {"kind": "cover", "omega": omega}}
    result = fed(spec, STUDY_1.draw(np.random.default_rng(0), 300))[1]
    assert any("compression.omega" in note for note in result.notes) == noted
