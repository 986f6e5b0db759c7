"""Radii and schedules. benchmarks/ has the full statistical studies."""

import math

import numpy as np
import ot
import pytest

from app.examples import example_spec
from app.examples.simulate import simulate
from onda_core import AnytimeConfidence, Assimilator, PaperConfidence
from onda_core.confidence.schedules import confidence_and_beta
from tests.truths import LISTED, lognormal_newsvendor, mean_cvar, study


def solved(spec, samples):
    onda = Assimilator.from_spec(spec)
    onda.add(samples)
    return onda.solve()


def test_confidence_never_rounds_to_certainty():
    for n in (1500, 10**6, 10**12):
        assert all(0 < p < 1 for p in confidence_and_beta(PaperConfidence().log_beta(n, n)))


def test_anytime_spends_exactly_its_level():
    spent = sum(math.exp(AnytimeConfidence(level=0.9).log_beta(n, 5)) for n in range(1, 10_000))
    assert spent == pytest.approx(0.1 * (1 - 1e-4))


@pytest.mark.parametrize(("n", "exponent"), [(2, 1.5), (50, 3)])
def test_both_branches_of_the_papers_radius(n, exponent):
    tables = {
        "radius": {"kind": "concentration", "c1": 3, "c2": 0.5, "a": 1.5},
        "confidence": {"level": 0.9},
    }
    result = solved(example_spec("study1") | tables, np.ones((n, 3)))
    assert result.radius == pytest.approx((math.log(30) / (0.5 * n)) ** (1 / exponent))


def test_bounded_radius_of_a_separable_cost():
    spec = example_spec("newsvendor") | {
        "support": {"lower": 0, "upper": 10},
        "radius": {"kind": "bounded"},
    }
    result = solved(spec, np.ones((100, 3)))
    assert (result.guarantee, result.radius) == (
        "proven",
        pytest.approx(30 * (0.05 + math.sqrt(math.log(20) / 200))),
    )


def test_bounded_radius_holds_the_true_distribution():
    spec = {
        "dimension": 2,
        "cost": {"kind": "mean_cvar"},
        "support": {"lower": 0, "upper": 1},
        "radius": {"kind": "bounded"},
    }
    corners, rng = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]]), np.random.default_rng(0)
    radius = solved(spec, corners.repeat(100, axis=0)).radius
    assert radius == pytest.approx(2 * (1 / 32 + 5 / 40 + math.sqrt(math.log(20) / 800)))  # depth 5
    draws = rng.multinomial(400, [0.25] * 4, 200) / 400
    assert (
        max(
            ot.emd2(draw, np.full(4, 0.25), ot.dist(corners, corners, "cityblock"))
            for draw in draws
        )
        < radius
    )


@pytest.mark.parametrize(
    "name", ["Study 1, data × 100", "Newsvendor, lognormal", "Mean-CVaR, t(5)"]
)
def test_calibrated_covers_where_the_sample_average_does_not(name):
    truth, broken = LISTED[name], {"calibrated": 0, "fixed": 0}
    for seed in range(40):
        samples = truth.draw(np.random.default_rng(seed), 100)
        for radius in ({"kind": "calibrated"}, {"kind": "fixed", "value": 0}):
            result = solved(truth.with_settings(radius=radius), samples)
            broken[radius["kind"]] += result.certificate < truth.expected_cost(result)
    assert broken["calibrated"] <= 3
    assert broken["fixed"] >= 14


def test_calibrated_is_tight():
    truth, excess = study(1), []
    for seed in range(60):
        result = solved(truth.with_settings(), truth.draw(np.random.default_rng(seed), 300))
        excess.append(result.certificate - truth.expected_cost(result))
    error = (truth.draw(np.random.default_rng(0), 100_000) ** 2).sum(axis=1).std() / math.sqrt(300)
    assert 2 < np.median(excess) / error < 3.5


@pytest.mark.parametrize("name", ["portfolio", "study1", "study2", "mean-cvar", "newsvendor"])
@pytest.mark.parametrize("window", [None, 110])
def test_calibrated_depends_only_on_the_log(name, window):
    spec = example_spec(name) | {"radius": {}, "confidence": {}, "window": window}
    samples, onda = simulate(name, np.random.default_rng(1), 220), Assimilator.from_spec(spec)
    for row in samples:
        onda.add(row)
        result = onda.solve()
        if result.n < 60:
            assert (result.guarantee, result.confidence, result.beta) == ("none", None, None)
            assert "at least" in result.message
        if result.n >= 100:
            assert (result.guarantee, result.confidence, result.message) == (
                "asymptotic",
                0.95,
                None,
            )
    batch = solved(spec, samples)
    assert (result.radius, result.certificate) == pytest.approx(
        (batch.radius, batch.certificate), rel=1e-7
    )
    assert result.decision == pytest.approx(batch.decision, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("truth", "power"), [(study(2), 1), (lognormal_newsvendor(items=3), 1), (mean_cvar(), 0)]
)
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_calibrated_makes_the_same_decision_in_any_units(truth, power, scale):
    samples = truth.draw(np.random.default_rng(2), 150)
    plain, scaled = (solved(truth.with_settings(), samples * s) for s in (1, scale))
    assert scaled.radius / scale == pytest.approx(plain.radius, rel=1e-5)
    assert scaled.decision / scale**power == pytest.approx(plain.decision, rel=1e-4, abs=1e-5)


def test_no_claim_from_constant_data_or_a_narrow_window():
    spec = example_spec("newsvendor")
    assert "not varied" in solved(spec, np.ones((200, 3))).message
    assert (
        "window holds only 20"
        in solved(
            spec | {"window": 20}, simulate("newsvendor", np.random.default_rng(0), 200)
        ).message
    )


def test_a_riskier_decision_of_the_users_gets_the_radius_that_it_needs():
    samples = np.random.default_rng(0).normal(size=(400, 2)) * [0.1, 10]
    spec = {
        "cost": {"kind": "quadratic", "A": np.eye(2), "B": np.eye(2), "c": [1, 0]},
        "decision": {"lower": [-9, 0]},
    }
    onda = Assimilator.from_spec(spec)
    onda.add(samples - samples.mean(axis=0))
    own = onda.solve()
    mine = onda.evaluate([0, 3])
    assert onda.evaluate(own.decision).certificate == pytest.approx(own.certificate)
    assert mine.certificate - mine.empirical_cost > 2.4 * 30 / math.sqrt(400)
