"""The audit's alarm. benchmarks/ has its error rates."""

import numpy as np
import pytest

from onda_core import Assimilator
from tests.truths import lognormal_newsvendor

CVAR = {"dimension": 4, "cost": {"kind": "mean_cvar"}}


def returns(rng, count):
    return rng.normal(0.0004, 0.01, (count, 4)) + rng.normal(0, 0.005, (count, 1))


def feed(onda, rows):
    """The certificate after each ten rows."""
    return [onda.add(batch) or onda.solve() for batch in np.split(rows, len(rows) // 10)]


def test_the_alarm_is_raised_by_a_shift_and_clears_again():
    truth, rng = lognormal_newsvendor(), np.random.default_rng(0)
    onda = Assimilator.from_spec(truth.with_settings())

    def alarms(samples):
        for batch in samples.reshape(-1, 20, 1):
            onda.add(batch)
            yield onda.solve().audit.alarm

    assert not any(list(alarms(truth.draw(rng, 2000))))
    assert list(alarms(truth.draw(rng, 100) * 1.8))[-1]
    assert not list(alarms(truth.draw(rng, 200)))[-1]


@pytest.mark.parametrize("typo", [187.5, -187.5, 1e9])
@pytest.mark.parametrize("before", [10, 300])
def test_a_typo_that_has_left_the_window_does_not_blind_the_audit(typo, before):
    rng, onda = np.random.default_rng(0), Assimilator.from_spec(CVAR | {"window": 250})
    rows = returns(rng, before + 600)
    rows[before, 1] = typo
    assert not any(result.audit.alarm for result in feed(onda, rows))
    assert any(result.audit.alarm for result in feed(onda, 4 * returns(rng, 100)))


@pytest.mark.parametrize("typo", [187.5, 1e9])
def test_without_a_window_the_audit_sees_a_promise_that_a_typo_has_broken(typo):
    spec = CVAR | {"radius": {"kind": "fixed", "value": 0.0005}}
    rows = returns(np.random.default_rng(0), 900)
    rows[300, 1] = typo
    last = feed(Assimilator.from_spec(spec), rows)[-1]
    assert (last.certificate < -0.1, last.audit.alarm) == (True, True)


def test_without_a_window_the_audit_sees_a_shift_beyond_a_promise_that_a_typo_has_raised():
    rng, onda = np.random.default_rng(0), Assimilator.from_spec(CVAR)
    rows = returns(rng, 900)
    rows[300, 1] = 187.5
    assert not feed(onda, rows)[-1].audit.alarm
    assert any(result.audit.alarm for result in feed(onda, 8 * returns(rng, 100)))


@pytest.mark.parametrize("seed", range(5))
def test_a_certificate_that_claims_nothing_is_counted_but_raises_no_alarm(seed):
    rng, onda = np.random.default_rng(seed), Assimilator.from_spec(CVAR)
    onda.add(returns(rng, 20) / 3)
    trial, rows = onda.solve(), returns(rng, 2000)
    onda.add(rows)
    audit, losses = onda.solve().audit, -rows @ trial.decision
    threshold = trial.auxiliary["threshold"]
    realised = (losses + threshold + np.maximum(losses - threshold, 0) / 0.05).mean()
    assert (trial.confidence, audit.scored, audit.alarm) == (None, 2000, False)
    assert (audit.realised, audit.promised) == pytest.approx((realised, trial.certificate))
    assert any(result.audit.alarm for result in feed(onda, 4 * returns(rng, 100)))
