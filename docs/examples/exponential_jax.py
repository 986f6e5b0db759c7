"""The cost of exponential.py without its gradients. It needs the extra ``autodiff``."""

import jax.numpy as jnp


class Exponential:
    decision_size = dimension = 10

    def value(self, x, samples):
        return (jnp.exp(x) - x * samples - jnp.log(jnp.cosh(samples))).sum(axis=1)
