"""A user's cost without gradients."""

import runpy
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from onda_core import Assimilator, FixedRadius, SpecError
from onda_core.model.costs.custom import CustomCost, load_cost
from tests.servers import ROOT

pytestmark = pytest.mark.slow

WRITTEN = runpy.run_path(f"{ROOT}/docs/examples/exponential.py")["Exponential"]()
FACTORY = f"{ROOT}/docs/examples/exponential_jax.py:Exponential"
SAMPLES = np.random.default_rng(0).normal(2, 1, (600, 10))


class InNumpy:
    decision_size = dimension = 10
    value = WRITTEN.value


def test_the_gradients_are_the_written_ones_to_64_bits():
    cost, x = load_cost(FACTORY), np.linspace(-1, 1, 10)
    for count in (1, 8, 9, 512, 600):
        for name in ("value", "decision_gradient", "sample_gradient"):
            found, expected = (getattr(c, name)(x, SAMPLES[:count]) for c in (cost, WRITTEN))
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)
    assert jnp.ones(1).dtype == np.float32, "the user's own JAX keeps its precision"


def test_a_stream_is_solved_as_with_gradients_and_nothing_is_compiled_on_the_way():
    traces, inner = [], runpy.run_path(FACTORY.rpartition(":")[0])["Exponential"]

    class Counted(inner):
        def value(self, x, samples):
            traces.append(isinstance(x, jax.core.Tracer))
            return super().value(x, samples)

    both = [Assimilator(cost, radius=FixedRadius(value=0.2)) for cost in (Counted(), WRITTEN)]
    at_the_start = list(traces)
    for rows in np.split(SAMPLES, [5, 6, 7, 300, 301]):
        found, expected = (onda.add(rows) or onda.solve() for onda in both)
        assert found.status == expected.status == "optimal"
        assert found.certificate == pytest.approx(expected.certificate, rel=1e-6)
    assert traces == at_the_start


def test_a_value_in_numpy_is_told_what_to_change():
    with pytest.raises(SpecError, match=r"lacks decision_gradient, sample_gradient.*jax\.numpy"):
        CustomCost(InNumpy())


@pytest.mark.parametrize("load", [lambda: CustomCost(InNumpy()), lambda: load_cost(FACTORY)])
def test_without_the_extra_the_message_says_what_to_install(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    monkeypatch.delitem(sys.modules, "jax.numpy")
    with pytest.raises(SpecError, match=r"pip install 'onda-dro\[autodiff\]'"):
        load()


def test_a_files_constants_keep_their_64_bits(tmp_path):
    (tmp_path / "cost.py").write_text(
        "import jax.numpy as jnp\n"
        "class Far:\n"
        "    decision_size = dimension = 1\n"
        "    target = jnp.array([1000000.03])\n"
        "    def value(self, x, samples): return (x - self.target) ** 2 + samples[:, 0]\n"
    )
    cost = load_cost(f"{tmp_path}/cost.py:Far")
    assert cost.value(np.array([1000000.03]), np.zeros((1, 1))) == 0
