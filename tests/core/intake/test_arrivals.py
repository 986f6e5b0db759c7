"""Prices, repeats and wild values in the library."""

import numpy as np
import pytest

from onda_core import Assimilator, SampleError, SpecError

CVAR = {"dimension": 20, "cost": {"kind": "mean_cvar"}}


def solved(spec, *batches):
    onda = Assimilator.from_spec(spec)
    for batch in batches:
        onda.add(batch)
        result = onda.solve()
    return result


def wild_notes(result):
    return [note for note in result.notes if "wild" in note]


def test_prices_one_at_a_time_equal_their_returns(prices, returns):
    spec = CVAR | {"samples": {"prices": True}}
    assert solved(spec, prices.iloc[0]).status == "waiting"
    result, expected = (
        solved(spec, *(prices.iloc[k] for k in range(131))),
        solved(CVAR, returns[:130]),
    )
    assert (result.n, result.n_used, result.as_of) == (131, 130, expected.as_of)
    assert result.certificate == pytest.approx(expected.certificate)
    with pytest.raises(SampleError, match=r"samples\.repeats"):
        solved(spec, prices[:5], prices[:5])
    with pytest.raises(SampleError, match="not a price"):
        solved(spec, returns[:5])
    with pytest.raises(SpecError, match="support"):
        solved(spec | {"support": {"upper": 1}})


def test_a_file_added_twice(returns):
    days, once = returns[:120], solved(CVAR, returns[:120])
    twice = solved(CVAR, days, days)
    assert (twice.n_used, "samples.repeats" in twice.notes[0]) == (240, True)
    skipped = solved(CVAR | {"samples": {"repeats": "skip"}}, days[:70], days)
    assert (skipped.n, skipped.certificate) == (120, pytest.approx(once.certificate))


def test_a_corrected_price_takes_the_place_of_the_wrong_one(prices):
    spec, typo = CVAR | {"samples": {"prices": True, "repeats": "replace"}}, prices[:150].copy()
    typo.iloc[130, 3] *= 1000
    assert wild_notes(solved(spec, typo[:120], typo[120:]))
    mended = solved(spec, typo[:120], typo[120:], prices[130:131])
    clean = solved(spec, prices[:120], prices[120:150])
    assert (mended.n, mended.retracted, mended.n_used, wild_notes(mended)) == (151, 1, 149, [])
    assert mended.certificate == pytest.approx(clean.certificate)
    assert vars(mended.audit) == pytest.approx(vars(clean.audit))


@pytest.mark.parametrize("batches", [1, 40])
@pytest.mark.parametrize(
    ("rows", "factor", "named"),
    [
        (np.s_[300, 1], 1e4, "row 301 "),
        (np.s_[3, 2], 1e99, "row 4 "),
        (np.s_[350:], 100, "rows 351-"),
    ],
)
def test_a_wild_value_is_kept_and_named(returns, rows, factor, named, batches):
    days = returns.to_numpy()[:400].copy()
    days[rows] *= factor
    result = solved(CVAR, *np.array_split(days, batches))
    assert (result.n_used, wild_notes(result)[0].startswith(named)) == (400, True)
    assert "onda retract" in wild_notes(result)[0]


def test_the_note_leaves_with_the_window(returns):
    days = returns.to_numpy()[:400].copy()
    days[100, 0] = -187.5
    assert not wild_notes(solved(CVAR | {"window": 250}, days))


def test_no_real_crash_is_taken_for_a_typo(returns):
    assert returns.min().min() < -0.5
    assert not wild_notes(solved(CVAR, returns))
